"""A scorecard as PMML 4.4: a `Scorecard`, or a chain of them for several labels. Patterns are those of Java."""

import re
from collections.abc import Iterable
from itertools import chain
from xml.etree.ElementTree import Element, indent, tostring
from xml.sax.saxutils import unescape

from trainables.files.text import MISSING
from trainables.model.points import LEAST_DOUBT, Bins, Card, Scorecard, Slope, number_text
from trainables.model.trained import Model
from trainables.scorecard.exports.reading import (
    InRange,
    IsBetween,
    IsBlank,
    IsNumber,
    IsWord,
    Reading,
    Test,
    readings,
    unused_name,
)
from trainables.scorecard.exports.spellings import INVISIBLE, compositions, replacements

_NAMESPACE = "http://www.dmg.org/PMML-4_4"
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$"
_OTHER_NOTATION = r"^(?=.*\d)[-+−().,'’ %$€£¥₹\d]+$"  # such a cell gets no answer, rather than that of a word
_ABOUT = (
    "A scorecard. Its outputs are the columns of opda predict. Pass numbers without separators or units, "
    "and a category's code of eight digits or more as text or an integer."
)

Part = Element | str | float  # an expression, the name of a field, or a constant


def pmml(model: Model, scorecard: Scorecard) -> str:
    columns = readings(model)
    document = _element(
        "PMML",
        _element("Header", _element("Application", name="opda"), description=_ABOUT),
        _element("DataDictionary", *map(_data_field, columns.values())),
        _element("TransformationDictionary", *chain.from_iterable(map(_derived_fields, columns.values()))),
        _model(model, scorecard, columns),
        xmlns=_NAMESPACE,
        version="4.4",
    )
    indent(document)
    text = re.sub(_NOT_IN_XML, "\ufffd", tostring(document, "unicode"))
    # PMML4S keeps only the last piece of a text that its parser splits, as it may any but a CDATA section.
    text = re.sub(r"([^<>]+)</Constant>", lambda found: f"<![CDATA[{unescape(found[1])}]]></Constant>", text)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _is_plain(reading: Reading) -> bool:
    """Then the scorer gets a double, and needs to derive nothing from it."""
    return reading.quantity is not None and not reading.takes_any_word


def _data_field(reading: Reading) -> Element:
    if not _is_plain(reading):
        return _element("DataField", name=reading.name, optype="categorical", dataType="string")
    words = [*(word for word in sorted(MISSING) if not word.startswith(("#", "err:"))), "#n/a", "none", *reading.words]
    spellings = dict.fromkeys(
        [" ", "NaN", *(each for word in words for each in (word, word.upper(), word.capitalize()))]
    )
    missing = [_element("Value", value=each, property="missing") for each in spellings]
    return _element("DataField", *missing, name=reading.name, optype="continuous", dataType="double")


def _field(reading: Reading, role: str) -> str:
    return reading.name if _is_plain(reading) else f"{role}({reading.name})"


def _derived_fields(reading: Reading) -> list[Element]:
    """The cell's text as `name_key` gives it, its number, and its word, which is missing for a missing value."""
    if _is_plain(reading):
        return []
    text, word = _field(reading, "text"), _field(reading, "word")
    fields = [_derived(text, "string", _tidied(reading))]
    if reading.has_numbers:
        fields.append(_derived(_field(reading, "number"), "double", _apply("if", _matches(text, _NUMBER), text)))
    nothing = [re.escape(each) for each in sorted(MISSING) if not each.startswith("###")]
    nothing += [r"#{3,255}", r"\.+", *(["none"] if reading.quantity else [])]
    has_value = _apply("not", _matches(text, f"^({'|'.join(nothing)})$"))
    key = _replace(text, r"^([+-]?\d+)[.,]00?$|\.+$", "$1")
    fields.append(_derived(word, "string", _apply("if", has_value, key)))
    if any(map(str.isdigit, reading.words)):
        fields.append(_derived(_field(reading, "unpadded"), "string", _replace(word, r"^0*(\d+)$", "$1")))
    if reading.quantity and reading.takes_any_word:
        is_word = _apply("not", _matches(word, _OTHER_NOTATION))
        fields.append(_derived(_field(reading, "other"), "boolean", is_word))
    return fields


def _tidied(reading: Reading) -> Element:
    text = _replace(_apply("lowercase", reading.name), f"[{''.join(INVISIBLE)}]", "")
    if any("\ufffd" in re.sub(_NOT_IN_XML, "\ufffd", word) for word in reading.words):
        text = _replace(text, _NOT_IN_XML, "\ufffd")
    alike: dict[str, set[str]] = {}
    for old, new in (replacements(reading.words) | compositions(reading.words)).items():
        if old.lower() != new:
            alike.setdefault(new, set()).add(old.lower())
    for new, olds in alike.items():
        text = _replace(text, "|".join(map(re.escape, sorted(olds))), re.sub(r"[$\\]", r"\\\g<0>", new))
    spaced = _replace(text, r"[\s\p{Z}]+", " ")
    return _apply("if", _apply("isNotMissing", reading.name), _apply("trimBlanks", spaced), _string("?"))


def _model(model: Model, scorecard: Scorecard, columns: dict[str, Reading]) -> Element:
    """A chain gives the outputs of its last link, so that one is handed every label's total."""
    totals = [unused_name(f"{label.name}_total", model.columns) for label in model.labels]
    links = []
    for index, card in enumerate(scorecard.cards):
        outputs = [_output(totals[index], "double", feature="predictedValue", isFinalResult="false")]
        if index == len(totals) - 1:
            outputs += chain.from_iterable(_outputs(model, scorecard, *each) for each in enumerate(totals))
        fields = [*model.columns, *totals[:index]]
        links.append(_scorecard(model.labels[index].name, card, columns, fields, outputs))
    if len(links) == 1:
        return links[0]
    segments = [_element("Segment", _element("True"), link) for link in links]
    segmentation = _element("Segmentation", *segments, multipleModelMethod="modelChain")
    return _element("MiningModel", _mining_schema(model.columns), segmentation, functionName="regression")


def _scorecard(
    label: str, card: Card, columns: dict[str, Reading], fields: list[str], outputs: list[Element]
) -> Element:
    characteristics = [_slope(columns[card.slope.column], card.slope)] if card.slope else []
    for each in card.characteristics:
        characteristics.append(_characteristic(columns[each.bins.column], each.bins, each.points, max(each.points)))
    if not characteristics:  # the schema asks for one
        always = _element("Attribute", _element("True"), partialScore=0)
        characteristics.append(_element("Characteristic", always, reasonCode="none", baselineScore=0))
    return _element(
        "Scorecard",
        _mining_schema(fields),
        _element("Output", *outputs),
        _element("Characteristics", *characteristics),
        modelName=label,
        functionName="regression",
        initialScore=card.base,
        useReasonCodes="true",
        reasonCodeAlgorithm="pointsBelow",
        baselineMethod="max",
    )


def _slope(reading: Reading, slope: Slope) -> Element:
    value = _constant_or_field(_field(reading, "number"))
    if slope.log_odds:
        value = _log_odds(value, LEAST_DOUBT)
    bins = reading.slope_bins(slope)
    points: list[Element | float] = [_apply("*", slope.points_per_unit, value)]
    points += [slope.points_per_unit * slope.usual] * (len(bins) - 1)
    return _characteristic(reading, bins, points, slope.points_per_unit * slope.best)


def _characteristic(reading: Reading, bins: Bins, points: Iterable[Element | float], best: float) -> Element:
    of_bins, attributes = list(points), []
    for test, place in reading.tests(bins):
        if _is_plain(reading) and isinstance(test, IsWord):
            continue  # its data field lists those words as missing values
        predicate, score = _predicate(reading, test), of_bins[place]
        if isinstance(score, Element):
            attributes.append(_element("Attribute", predicate, _element("ComplexPartialScore", score)))
        else:
            attributes.append(_element("Attribute", predicate, partialScore=score))
    return _element("Characteristic", *attributes, name=reading.name, reasonCode=reading.name, baselineScore=best)


def _predicate(reading: Reading, test: Test) -> Element:
    number, word = _field(reading, "number"), _field(reading, "word")
    match test:
        case IsNumber(numbers):
            return _joined("or", [_simple(number, "equal", value=each) for each in numbers])
        case IsBetween(least, most):
            within = [_simple(number, "greaterOrEqual", value=least), _simple(number, "lessOrEqual", value=most)]
            return _joined("and", within)
        case InRange(least, under):
            ends = {"greaterOrEqual": least, "lessThan": under}
            within = [_simple(number, operator, value=end) for operator, end in ends.items() if end is not None]
            return _joined("and", within or [_simple(number, "isNotMissing")])
        case IsWord(words, unpadded):
            either = [_simple(word, "equal", value=each) for each in words]
            either += [_simple(_field(reading, "unpadded"), "equal", value=each or "0") for each in unpadded]
            return _joined("or", either)
        case IsBlank():
            return _simple(word, "isMissing")
    return _simple(_field(reading, "other"), "equal", value="true") if reading.quantity else _element("True")


def _outputs(model: Model, scorecard: Scorecard, index: int, total: str) -> list[Element]:
    label, card = model.labels[index].name, scorecard.cards[index]
    points, score, prediction, probability = (
        unused_name(f"{label}_{what}", model.columns) for what in ("points", "score", "prediction", "probability")
    )
    logit = _apply("/", _apply("-", points, scorecard.scale.even), scorecard.scale.per_logit)
    passes = _apply("greaterOrEqual", points, float(scorecard.passing_points(model.rule.cutoffs)[index]))
    outputs = [
        _output(points, "double" if card.decimals else "integer", _rounded(total, card.decimals)),
        _output(score, "double", _chance(logit)),
        _output(prediction, "integer", _apply("if", passes, 1, 0)),
    ]
    if model.calibration is not None:
        slope, intercept = model.calibration[:, index].tolist()
        calibrated = _apply("+", _apply("*", slope, _log_odds(score, 1e-11)), intercept)
        outputs.append(_output(probability, "double", _chance(calibrated)))
    return outputs


def _mining_schema(fields: list[str]) -> Element:
    return _element("MiningSchema", *(_element("MiningField", name=name) for name in fields))


def _output(name: str, data_type: str, *expression: Element, **attributes: object) -> Element:
    attributes = attributes or {"feature": "transformedValue"}
    return _element("OutputField", *expression, name=name, optype="continuous", dataType=data_type, **attributes)


def _derived(name: str, data_type: str, expression: Element) -> Element:
    optype = "continuous" if data_type == "double" else "categorical"
    return _element("DerivedField", expression, name=name, optype=optype, dataType=data_type)


def _simple(field: str, operator: str, **value: object) -> Element:
    return _element("SimplePredicate", field=field, operator=operator, **value)


def _joined(operator: str, predicates: list[Element]) -> Element:
    if len(predicates) == 1:
        return predicates[0]
    return _element("CompoundPredicate", *predicates, booleanOperator=operator)


def _log_odds(chance: Part, edge: float) -> Element:
    def inside() -> Element:
        return _apply("min", _apply("max", chance, edge), 1 - edge)

    return _apply("ln", _apply("/", inside(), _apply("-", 1.0, inside())))


def _chance(logit: Element) -> Element:
    return _rounded(_apply("/", 1.0, _apply("+", 1.0, _apply("exp", _apply("*", -1.0, logit)))), 10)


def _rounded(value: Part, decimals: int) -> Element:
    if not decimals:
        return _constant_or_field(value)
    return _apply("/", _apply("rint", _apply("*", value, 10.0**decimals)), 10.0**decimals)


def _matches(text: Part, pattern: str) -> Element:
    return _apply("matches", text, _string(pattern))


def _replace(text: Part, pattern: str, new: str) -> Element:
    """PMML4S takes an empty constant for a missing one, so nothing is written as a group that holds nothing."""
    if not new:
        pattern, new = f"()(?:{pattern})", "$1"
    return _apply("replace", text, _string(pattern), _string(new))


def _apply(function: str, *arguments: Part) -> Element:
    return _element("Apply", *map(_constant_or_field, arguments), function=function)


def _constant_or_field(part: Part) -> Element:
    if isinstance(part, Element):
        return part
    if isinstance(part, str):
        return _element("FieldRef", field=part)
    constant = _element("Constant", dataType="integer" if isinstance(part, int) else "double")
    constant.text = number_text(part)
    return constant


def _string(text: str) -> Element:
    constant = _element("Constant", dataType="string")
    constant.text = text
    return constant


def _element(tag: str, *children: Element, **attributes: object) -> Element:
    texts = {key: number_text(value) if isinstance(value, float) else str(value) for key, value in attributes.items()}
    element = Element(tag, texts)
    element.extend(children)
    return element
