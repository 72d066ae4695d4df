"""Telling the people in a user's folder apart, by the paths of their files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

NEARLY_ALL = 0.8
"""The share of the files that a rule must fit."""

_NUMBERED = r"(?<![a-z\d])({})[-_ ]?0*(\d+)(?=t\d|[^a-z\d]|$)"  # a trial may follow, as in S1T2
_SPELLED_OUT = re.compile(_NUMBERED.format("subject|subj|sub|participant|actor|person"))
_LETTER = re.compile(_NUMBERED.format("s|p"))  # may as well stand for a session, a scene or a part
_NOBODY = re.compile(
    r"""(walk|run+|jog+|sprint|jump|hop+|skip+|sit+|stand|lie|lying|kneel|squat|lunge|crouch|crawl|climb|stair
    |step+|turn|bend|reach|lift|carry|throw|catch|kick|punch|box|danc|wav|fall|stretch|exercis|idle|gait
    |locomotion|sport|[tna]?pose|rom|static|calib|calibration|slow|fast|normal|left|right
    |take|trial|rep|session|sess?|day|week|visit|scene|shot|part|seq|sequence|clip|file|rec|recording
    |capture|motion|mocap|anim|animation|data|export|raw|clean|cleaned|final|copy|old|new|backup|misc
    |pre|post|before|after|baseline|follow[-_ ]?up|retake|cond|condition|indoor|outdoor|treadmill|overground
    |other|extra|tmp|temp|test|train|bvh|amc|npz|mvnx|pkl|xsens
    )(e|e?s|ing)?([-_ .]*\d++[a-z]?)*""",
    re.VERBOSE,
)
"""Words for what was done, when, or in which form."""

_DATE = re.compile(
    r"""(?<![a-z\d])(
        (20\d\d[-_.]?|[12]\d(?=\d{4}))(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01]) | \d\d[-_.]\d\d[-_.]20\d\d
    )([-_ t]\d\d[-_.]?\d\d([-_.]?\d\d)?)?(?!\d)""",  # with a time, if one follows
    re.VERBOSE | re.IGNORECASE,
)

_NOT_A_NAME = re.compile(rf"(?<![^\W_])({_NOBODY.pattern})(?![^\W_])|\(\d+\)", re.VERBOSE)
_CAPITAL = re.compile(r"(?<=[a-z\d])(?=[A-Z][a-z])")  # between the words of AnnWalk

_Labels = list[str | None]


@dataclass(frozen=True)
class Naming:
    rule: str  # completes "Subjects go by ..."
    subjects: _Labels  # for each path; None where the rule does not fit
    rival: Sequence[str] = ()  # other names in the paths, which may be the people instead


def find_naming(paths: Sequence[str], fewest: int = 2, numbers_only: bool = False) -> Naming | None:
    """The first rule that fits nearly all of the relative ``paths``, and finds the ``fewest`` subjects."""

    def fits(labels: _Labels) -> bool:
        return (
            len(set(labels) - {None}) >= fewest and labels.count(None) <= (1 - NEARLY_ALL) * len(paths) + 1e-6
        )

    numbers = _numbers(paths)
    if numbers_only:
        return Naming("their numbers", numbers) if fits(numbers) else None
    levels = [labels for labels in _folders(paths) if len(set(labels) - {None}) >= 2]
    folders: _Labels = next(filter(fits, levels), levels[0] if levels else [None for _ in paths])
    words = next(filter(fits, _words(paths)), None)
    named = None
    if fits(folders):
        subjects = _with_strays(paths, folders)
        named = Naming("their sub-folders", subjects, _rival(subjects, filter(fits, [*levels, words or []])))
    elif words:
        subjects, later = _with_strays(paths, words), list(map(_word_after, paths, words))
        named = Naming("a word in their files' names", subjects, _rival(subjects, filter(fits, [later])))
    elif any(folders) and (loose := [i for i, label in enumerate(folders) if label is None]):
        # Some people have a sub-folder, and the others' files lie beside those.
        mixed, others = _with_strays(paths, folders), [paths[i].rpartition("/")[2] for i in loose]
        rest = find_naming(others, fewest=1)
        for index, label in zip(loose, rest.subjects if rest else (), strict=False):
            mixed[index] = mixed[index] or label
        named = Naming("their sub-folders or their files' names", mixed) if fits(mixed) else None
    if not fits(numbers):
        return named
    by_number = Naming("their numbers", numbers)
    spelled_out = [bool(_SPELLED_OUT.search(path.lower())) for path in paths]
    if named is None or sum(spelled_out) >= NEARLY_ALL * len(paths):
        return by_number
    return _either(paths, by_number, named)


def _either(paths: Sequence[str], by_number: Naming, named: Naming) -> Naming:
    """``S1`` may be a subject or a session. It is a session if it comes after several people's names."""
    names_of, earlier = defaultdict[str, set[str]](set), 0
    for path, number, name in zip(paths, by_number.subjects, named.subjects, strict=True):
        if number and name and (found := _LETTER.search(path.lower())):
            names_of[number].add(name)
            earlier += name.rpartition("/")[2].lower() in path.lower()[: found.start()]
    names = sorted(set().union(*names_of.values()))
    shared = any(len(own) > 1 for own in names_of.values())
    if earlier < NEARLY_ALL * len(paths) or (not shared and len(names) == len(names_of)):
        return by_number
    if shared:
        return Naming(named.rule, named.subjects, sorted(names_of))
    return Naming(by_number.rule, by_number.subjects, names)


def _rival(subjects: _Labels, others: Iterable[_Labels]) -> list[str]:
    """Other names that recur under several subjects, and are as many: the people of ``lab/ann``, perhaps."""
    for labels in others:
        subjects_of = defaultdict[str, set[str]](set)
        for label, subject in zip(labels, subjects, strict=True):
            if label and subject and len(label) > 1:
                subjects_of[label].add(subject)
        shared = sorted(label for label, own in subjects_of.items() if len(own) > 1)
        if len(shared) >= len(set(subjects) - {None}):
            return shared
    return []


def _numbers(paths: Sequence[str]) -> _Labels:
    """``S3`` and ``subject_03`` are one person, under the spelling that comes first."""
    spellings: dict[str, str] = {}
    found = (_SPELLED_OUT.search(path.lower()) or _LETTER.search(path.lower()) for path in paths)
    return [spellings.setdefault(own[2], own[1] + own[2]) if own else None for own in found]


def _folders(paths: Sequence[str]) -> Iterator[_Labels]:
    """For each level of folders. A name is one person wherever it is, as in ``day1/ann`` and ``day2/ann``."""
    folders = [path.split("/")[:-1] for path in paths]
    for level in range(max(map(len, folders), default=0)):
        places = defaultdict[str, set[str]](set)
        names = [_name_in(own[level]) if len(own) > level else "" for own in folders]
        for name, own in zip(names, folders, strict=True):
            if name:
                places[name].add("/".join(own[: level + 1]))
        labels = {name: min(own) if len(own) == 1 else name for name, own in places.items()}
        yield [labels.get(name) for name in names]


@lru_cache(maxsize=4096)
def _name_in(folder: str) -> str:
    """What may be a person's in a folder's name: ``ann`` in ``AnnDay2`` and in ``2024-03-01_ann (2)``."""
    if _NOBODY.fullmatch(folder.lower()):
        return ""
    rest = _NOT_A_NAME.sub(" ", _CAPITAL.sub(" ", _DATE.sub(" ", folder)).lower())
    return "_".join(re.findall(r"[^-_. ]+", rest))


def _word_after(path: str, first: str | None) -> str | None:
    """The next word of a file's name that may be a person's."""
    words = (word for word in _split_name(path) if word != first and word.isalpha())
    return next((word for word in words if not _NOBODY.fullmatch(word)), None)


def _words(paths: Sequence[str]) -> Iterator[_Labels]:
    """The first word of each file's name that may be a person's."""
    rows = list(map(_split_name, paths))
    # Where many names start with an activity, the others' first words are activities that are not listed.
    while 3 * sum(bool(row and _NOBODY.fullmatch(row[0])) for row in rows) > len(rows):
        rows = [[word for word in row[1:] if not word.isdecimal()] for row in rows]
    # A number that follows a word counts takes. One that leads may be a subject's, as in CMU's 02_01.
    rows = [
        [word for i, word in enumerate(row) if not _NOBODY.fullmatch(word) and not (i and word.isdecimal())]
        for row in rows
    ]
    first = [row[0] if row else None for row in rows]
    serial = [word for word in first if word and word.isdecimal()]
    after = [next((word for word in row if not word.isdecimal()), None) for row in rows]
    if len(set(serial)) == len(serial) and 2 * len(set(after)) <= len(after):
        yield after  # the leading numbers only count the files, as in 001_ann and 002_ann
    yield first


def _split_name(path: str) -> list[str]:
    """The lower-case words of a file's name, without its date. A single word names only its file."""
    name = path.rpartition("/")[2]
    stem = name.rpartition(".")[0] or name
    words = re.findall(r"[^-_. ]+", _DATE.sub("", stem))
    if words == [stem]:  # AnnWalk or ann01
        words = _CAPITAL.sub(" ", stem).split()
        words = words if len(words) > 1 else re.findall(r"^[^\W\d_]+(?=\d+$)", stem)
    return [word.lower() for word in words]


def _with_strays(paths: Sequence[str], labels: _Labels) -> _Labels:
    """A file that the rule does not fit belongs to the one subject whom its path names, if there is one.

    So do the files of a seeming subject that all name a larger one, as in ``fixed_ann_walk``.
    """
    files = Counter(labels)
    people = {label.rpartition("/")[2].lower(): label for label in labels if label}
    hosts: _Labels = []
    for path, label in zip(paths, labels, strict=True):
        words = re.findall(r"[^\W_]+", path.lower()) + re.findall(r"[^\W\d_]+", path.lower())
        named = {people[word] for word in words if word in people and not word.isdecimal()}
        if label:  # a single letter may as well count takes
            named = {who for who in named if files[who] > files[label] and len(who.rpartition("/")[2]) > 1}
        hosts.append(named.pop() if len(named) == 1 else None)
    real = {label for label, host in zip(labels, hosts, strict=True) if label and not host}
    return [
        host if host in real and label not in real else label
        for label, host in zip(labels, hosts, strict=True)
    ]
