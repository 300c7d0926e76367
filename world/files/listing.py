"""The files of a table whose path is a folder or a pattern."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from onehop.protocols.errors import InputError
from onehop.world.limits import MAX_FILES

_NO_TABLE = re.compile(
    r"(?i)^[.~]|^(readme|license|thumbs)\b"
    r"|\.(md|pdf|docx?|html?|png|jpe?g|svg|mp4|avi|bag|py|m|ipynb|sh|toml|ya?ml|ini|bak)$"
)
_SECTIONS = {"sensors", "readings", "truth", "poses", "walls"}
_CHOICE = re.compile(r"(.*)\{([^{}]*,[^{}]*)\}(.*)", re.S)


def several_files(section: str, paths: Mapping[str, str]) -> dict[str, Path] | None:
    """The files of a folder or pattern, by names that tell them apart. None for a single file.

    A name is the file's path below the part that has no wildcard, with _ in place of /. It can say
    which sensor the file is of, and stays the same when the files are copied into one folder.
    `paths` are those of all the run's tables. The others may lie among the files, and are left out.
    """
    path, given = paths[section], Path(paths[section])
    if not os.path.isdir(given) and (os.path.lexists(given) or not re.search(r"[*?[{]", path)):
        return None
    base = next((each for each in (given, *given.parents) if os.path.isdir(each)), Path())
    try:
        pattern = "*" if base == given else given.relative_to(base).as_posix()
        found = sorted(set(islice(_matches(base, pattern), MAX_FILES + 1)))
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{path}: cannot be listed ({error})") from None
    if len(found) > MAX_FILES:
        raise InputError(f"{path}: more than {MAX_FILES:,} files, which is the limit")
    taken = {os.path.realpath(other) for other in paths.values()}
    others = _SECTIONS - {section}
    found = [f for f in found if os.path.realpath(f) not in taken and stem(f.name) not in others]
    if not found:
        cause = "is a folder with no table in it" if base == given else "no file fits this pattern"
        raise InputError(f"{path}: {cause}")
    files = {"_".join(file.relative_to(base).parts): file for file in found}
    if len(files) < len(found):
        raise InputError(f"{path}: two files' paths differ only in / and _; rename one")
    return dict(sorted(files.items()))


def pattern_for(paths: Sequence[str]) -> str:
    """A pattern for just these files, as when a shell has expanded one."""
    if len(paths) == 1:
        return paths[0]
    whole = [os.path.abspath(path) for path in paths]
    base = os.path.commonpath([os.path.dirname(path) for path in whole])
    names = [Path(path).relative_to(base).as_posix() for path in whole]
    for path, name in zip(paths, names, strict=True):
        if not os.path.isfile(path) or re.search(r"[,{}*?[]", name):
            raise InputError(f"{path}: cannot be one of several files; give one folder or pattern")
    return str(Path(os.path.relpath(base), "{" + ",".join(names) + "}"))


def stem(name: str) -> str:
    return re.sub(r"(?i)(\.[a-z][a-z0-9]{0,6})?(\.gz)?$", "", name, count=1)


def _matches(base: Path, pattern: str) -> Iterator[Path]:
    choice = _CHOICE.fullmatch(pattern)
    each = [choice[1] + part + choice[3] for part in choice[2].split(",")] if choice else [pattern]
    for one in each:
        yield from (p for p in base.glob(one) if p.is_file() and not _NO_TABLE.search(p.name))
