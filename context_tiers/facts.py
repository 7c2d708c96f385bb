"""Checks a merge against its sources for numbers, identifiers, names and quotations.

It errs towards finding a loss: that costs a call or a tier, while a missed one costs the truth.
"""

import re

_WORD = re.compile(r"(?:(?<![\w)-])-(?=\d))?\w+(?:(?:[-./:@]+|(?<=\d),(?=\d{3}\b))\w+)*%?")
_QUOTATION = re.compile(r'"([^"\n]{2,500})"|“([^”]{2,500})”|«([^»]{2,500})»|„([^“]{2,500})“')
_IDENTIFIER = re.compile(r"[\d_@]|://|\w\w\.\w\w|[a-z][A-Z]")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3})")

# Capitals on these say only that a sentence begins.
_OPENERS = """
    a about additionally after again all also although an and another any are as at because before
    both but by can did do does during each even every finally first for from further furthermore
    had has have he her here his how however i if in indeed instead is it its just let many
    meanwhile more moreover most my nevertheless next note now of on once one only or other our
    overall please second she since so some still such that the their then there therefore these
    they this those though thus to under unfortunately was we well were what when where which while
    who why with yes yet you your
"""
_OPENER_WORDS = frozenset(_OPENERS.split())


def lost_facts(sources: str, merge: str) -> list[str]:
    """The facts of `sources` that `merge` lacks, in their order, each once."""
    words = _WORD.findall(sources)
    ordinary = _OPENER_WORDS.union(word for word in words if word.islower())
    kept = set(map(_plain, _WORD.findall(merge)))
    lost = [word for word in words if _is_fact(word, ordinary) and _plain(word) not in kept]
    flowing = _squeezed(merge)
    for match in _QUOTATION.finditer(sources):
        quotation = match[match.lastindex or 0]
        if _squeezed(quotation).strip(".,") not in flowing:
            lost.append(f'"{quotation}"')
    return list(dict.fromkeys(lost))


def _is_fact(word: str, ordinary: frozenset[str]) -> bool:
    return bool(_IDENTIFIER.search(word)) or (word[0].isupper() and word.lower() not in ordinary)


def _plain(word: str) -> str:
    return _THOUSANDS.sub("", word).casefold()


def _squeezed(text: str) -> str:
    return " ".join(text.casefold().split())
