"""Scorecards that are built by hand, and awkward ones that are drawn at random, with awkward rows for them."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from trainables.data.encoder import Encoder, Feature
from trainables.data.missing import MissingValues
from trainables.data.table import Column, Groups, Label
from trainables.files.text import value_key
from trainables.limits.rule import Rule
from trainables.model.layers import sigmoid
from trainables.model.points import Bins, Card, Characteristic, PointScale, Scorecard, Slope
from trainables.model.storage import model_files
from trainables.model.trained import Model

SCALE = PointScale(600, 20)


def model_of(columns, cards, passing, labels=("approved",), markers=()):
    scorecard = Scorecard(tuple(cards), SCALE)
    features = [Feature(column, True, scale=3.0, kept=tuple(range(len(column.categories)))) for column in columns]
    return Model(
        encoder=Encoder(tuple(features)),
        network=scorecard,
        labels=tuple(Label(name, name) for name in labels),
        groups=Groups(("sex",), (("f",), ("m",)), ("f", "m")),
        rule=Rule(scorecard.clear_of_points(sigmoid(SCALE.logits(np.array(passing) - 1e-6)))),
        calibration=np.array([[0.8] * len(cards), [-0.3] * len(cards)]),
        missing=MissingValues(tuple(markers)),
    )


def lenders_card(slope=None):
    """600 points pass, and 640 are the most."""
    homes = (("mortgage", "own"), ("rent",))
    columns = [Column("debt", "number"), Column("home", "category", ("mortgage", "own", "rent"))]
    columns += [Column("income", "number"), Column("late", "number", notation="yes/no")]
    characteristics = (
        Characteristic(Bins("debt", (0.3, 0.7)), (30, 12, 0, 5)),
        Characteristic(Bins("home", categories=homes), (15, 4, 2, 0)),
        Characteristic(Bins("income", (30_000.0, 50_000.0), (-999.0,)), (0, 20, 35, 7, 9)),
        Characteristic(Bins("late", (1.0,), yes_no=True), (20, 0, 10)),
    )
    columns += [Column(slope.column, "number")] if slope else []
    return model_of(columns, [Card(540, characteristics, slope)], [600], markers=[("income", "8888")])


def saved(model, folder):
    folder.mkdir()
    for name, content in model_files(model).items():
        (folder / name).write_bytes(content)
    return folder


_NAMES = ["income", "Debt Ratio", "it's", 'say "no"', "a\\", "--x", "/* y", "z; DROP TABLE applicants", "Größe", "年収"]
_NAMES += ["select", "100%", "<b>&amp;", "two\nlines", "long " * 10 + "a", "long " * 10 + "b", "?", "$1", "x (y)"]
_WORDS = [
    ["Own", "Rent", "With parents", "None", "N.A", "na.", "Other, etc.", "#1", "E", "10+ years", "< 1 year"],
    ["O'Brien", "Women’s", 'a "b"', "a\\", "\\'", "--", "-- x", "/* y */", "a;b", "50%", "a_b", "<&>", "$1", "=1+1"],
    ["Zürich", "Málaga", "Straße", "İzmir", "Ростов-на-Дону", "Άγιος Νικόλαος", "Hà Nội", "1º", "20 m²", "Città"],
    ["東京", "ｶﾞｽ", "Ａ級", "서울", "Ⅱ類", "x\x01y", "🙂"],
    ["0", "1", "2", "3", "-1", "10", "100", "01730", "2.5"],
    ["01730", "1730", "007", "12"],
]
_STATUS = ["Exempt", ">100", "Not asked", "E"]
_NO_NUMBER = [None, "", " ", "NA", "n/a", "NULL", "?", "NaN", "-", "#N/A", "."]
_NOTHING = [*_NO_NUMBER, "nUll", "#DIV/0!", "Err:502", "#####"]  # a double in PMML cannot be one of the last
_TRUTHS = ["1", "0", "1.0", "2", "Yes", "no", " Y ", "n.", "TRUE", "false", "t", "F", "maybe", "None"]


@dataclass
class Drawn:
    model: Model
    tables: list  # the same kinds of rows, in other types of columns


def draw(seed, rows=120):
    random = np.random.default_rng(seed)
    names = random.choice(_NAMES, 8, replace=False).tolist()
    kinds = [_numbers, _numbers, _with_words, _yes_no, _categories, _categories, _categories, _score]
    parts = [kind(name, random) for kind, name in zip(kinds, names, strict=True)]
    *bins, slope = (part.shape for part in parts)
    labels = ["approved", 'it\'s "<ok>"\n--'][: 1 + (seed % 3 == 0)]
    cards = []
    for _ in labels:
        chosen = [each for each in bins if random.random() < 0.9]
        scored = [Characteristic(each, tuple(random.integers(0, 40, len(each)).tolist())) for each in chosen]
        cards.append(Card(600 - 20 * len(chosen), tuple(scored), slope if seed % 2 else None))
    columns = [column for part in parts for column in part.columns]
    markers = [(part.columns[0].name, marker) for part in parts for marker in part.markers]
    tables = []
    for form in range(3):
        pools = [part.cells[form % len(part.cells)] for part in parts]
        tables.append(pa.table([pool.take(random.integers(0, len(pool), rows)) for pool in pools], names))
    return Drawn(model_of(columns, cards, [600] * len(cards), labels, markers), tables)


@dataclass
class _Part:
    columns: list
    shape: Bins | Slope
    cells: list  # a pool for each type of column
    markers: tuple = ()


def _numbers(name, random):
    size = random.choice([0.001, 0.1, 1, 1000, 1e7])
    edges = tuple(sorted({float(f"{each:.3g}") for each in random.normal(0, 3 * size, random.integers(0, 5))}))
    special = np.array([*edges, -999, 99.9, 8888, 0, 999_999.99, 1e6 + 1])
    doubles = [*special, *np.nextafter(special, -np.inf), *np.nextafter(special, np.inf), *random.normal(0, size, 5)]
    texts = [f"{each:.17e}" for each in doubles] + ["+5", " 7\t", ".5", "5.", "8888.00", "UNKNOWN", "none"]
    pools = [pa.array([*doubles, None, np.nan]), pa.array(texts + _NO_NUMBER), pa.array([*special, None], pa.float32())]
    if random.random() < 0.5:
        pools[2] = pa.array([*np.floor(special).astype(int), *np.ceil(special).astype(int), None])
    return _Part([Column(name, "number")], Bins(name, edges, (-999.0, 99.9, 1e6)), pools, ("8888", "Unknown"))


def _with_words(name, random):
    part, keys = _numbers(name, random), tuple(map(value_key, _STATUS))
    words = [each for word in [*_STATUS, "Withheld", ">200", "e5"] for each in _spellings(word)]
    cells = [pa.concat_arrays([part.cells[1], pa.array(words + _NOTHING)]), part.cells[0]]
    columns = [*part.columns, Column(name, "status", keys)]
    return _Part(columns, replace(part.shape, categories=(keys[:1], keys[1:])), cells, part.markers)


def _yes_no(name, random):
    column = Column(name, "number", notation=random.choice(["1/0", "yes/no", "true/false"]).item())
    pools = [[True, False, None], _TRUTHS + _NOTHING, [0, 1, 9, None], [0.0, 1.0, None]]
    cells = [pa.array(pools[at]) for at in random.permutation(4)]
    return _Part([column], Bins(name, (1.0,), yes_no=True), cells, ("9",))


def _categories(name, random):
    words = _WORDS[random.integers(len(_WORDS))]
    keys = tuple(sorted(set(map(value_key, words)) - {""}))
    column = Column(name, "category", keys, zeros_matter=bool(random.random() < 0.2))
    groups = np.array_split(random.permutation(np.array(keys[1:], object)), 3)
    texts = [each for word in [*words, "Atlantis", "Überall", "99", "Refused", "..."] for each in _spellings(word)]
    texts.remove("99,00")  # whether that is 99 depends on the notation of the other rows
    pools = [pa.array(texts + _NOTHING)]
    if words[0].isdigit():
        numbers = [float(word) for word in words] + [99, 5]
        pools += [pa.array([*numbers, None]), pa.array([*map(int, numbers), None])]
    markers = ("99", "refused") if random.random() < 0.5 else ()
    return _Part([column], Bins(name, categories=tuple(map(tuple, groups))), pools, markers)


def _spellings(word):
    forms = [word, word.upper(), word.swapcase(), unicodedata.normalize("NFD", word) if word != "서울" else word]
    forms += [f" {word}\r\n", f"\ufeff{word}\xa0", word.replace(" ", " \t "), f"{word}."]
    return forms + ([f"{word}.0", f"{word},00", f"00{word}", f"{word}.0000"] if word.isdigit() else [])


def _score(name, random):
    if random.random() < 0.5:
        scores = [0, 1, 1e-9, *random.random(20), *random.random(20).round(4)]
        slope = Slope(name, -SCALE.per_logit, True, 0.25, -3, 3, (-1.0,))
    else:
        scores = [1e9, -1e9, *random.normal(0, 30, 40).round(4)]  # half of their halves lie between two roundings
        slope = Slope(name, 0.5, False, 2.5, 60, -60, (-1.0,))
    texts = [f"{each:.17e}" for each in scores] + _NO_NUMBER
    return _Part([Column(name, "number")], slope, [pa.array([*scores, -1, None]), pa.array(texts)])
