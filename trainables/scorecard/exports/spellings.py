"""What `name_key` does beyond ASCII, as replacements. No other program folds case and Unicode forms as Python does."""

import unicodedata
from collections.abc import Collection
from functools import cache

from trainables.files.text import name_key

SPACES = {"\t": "tab", "\n": "line feed", "\r": "return", "\xa0": "no-break space", "\u3000": "wide space"}
INVISIBLE = {"\ufeff": "byte order mark", "\u200b": "zero-width space", "\xad": "soft hyphen"}

_COMMON_FORMS = "‘’“”…™№ªº¹²³¼½¾µ"
_END_OF_ALPHABETS = 0x2200
_END_OF_PLANE = 0x10000


def replacements(words: Collection[str]) -> dict[str, str]:
    """Each character that may stand for a part of these normalised words, and that part.

    Hundreds of rare forms, such as full-width and circled letters, would do for any word. They are listed only
    beside East Asian text, where they are in use.
    """
    text = "\n".join(words)
    text += unicodedata.normalize("NFD", text)  # a letter may be followed by its accent
    is_east_asian = any(unicodedata.east_asian_width(character) == "W" for character in text)
    return {character: part for character, part in _folded(is_east_asian).items() if part in text}


def compositions(words: Collection[str]) -> dict[str, str]:
    """From a letter that is followed by its accents to the one character that these words hold. Longest first."""
    apart = {unicodedata.normalize("NFD", character): character for character in sorted(set("".join(words)))}
    accented = [letters for letters in apart if len(letters) > 1 and unicodedata.combining(letters[-1])]
    return {letters: apart[letters] for letters in sorted(accented, key=len, reverse=True)}


@cache
def _folded(with_rare_forms: bool) -> dict[str, str]:
    characters = list(map(chr, range(0x80, _END_OF_PLANE if with_rare_forms else _END_OF_ALPHABETS)))
    if not with_rare_forms:
        characters = [each for each in characters if unicodedata.is_normalized("NFKC", each) or each in _COMMON_FORMS]
    return {each: key for each in characters if (key := name_key(each)) not in ("", each)}
