"""Finds a sensor's id in the name of a file (`uwb_A3.csv`) or of a column (`range_A3`)."""

import functools
import re
from collections.abc import Sequence

from onehop.protocols.deployment import Layout
from onehop.world.files.listing import stem
from onehop.world.files.names import Heading, bare, keys_for

_SHORT = {"range": ("d", "ranges", "distances"), "time": ("split", "splittime")}
_NOUN = re.compile(r"^(?:sensor|anchor|beacon|receiver|gateway|node|camera|cam|mat|ap)_?")


class SensorNames:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def of_file(self, name: str) -> str | None:
        """The sensor whose id is the longest run of whole words in the name, if only one's is."""
        whole = stem(name)
        for text in (name, whole):
            if text in self.layout.ids:
                return text
        words = re.findall(r"[^\W_]+", re.sub(r"\d{4}-\d\d-\d\d([T_ ]\d\d(-\d\d)+)?", "", whole))
        for size in range(len(words), 0, -1):
            runs = ("".join(words[n : n + size]) for n in range(len(words) - size + 1))
            if found := {sensor for run in runs if (sensor := self._loosely(bare(run)))}:
                return found.pop() if len(found) == 1 else None
        return None

    def of_column(self, heading: Heading, quantities: Sequence[str]) -> tuple[str, str] | None:
        """The sensor, and which of `quantities` the name says that it holds, or ""."""
        if heading.text in self.layout.ids:
            return heading.text, ""
        if self.target_of(heading):
            return heading.text.rpartition(":")[0], ""
        if sensor := self._loosely(bare(heading.text)) or self._loosely(heading.key):
            return sensor, ""
        for quantity in quantities:
            for word in _words_for(quantity):
                for rest in (heading.key.removeprefix(word), heading.key.removesuffix(word)):
                    if rest != heading.key and (sensor := self._loosely(rest)):
                        return sensor, quantity
        return None

    def target_of(self, heading: Heading) -> str:
        """The target of a column named SENSOR:TARGET. Empty for any other."""
        sensor, _, target = heading.text.rpartition(":")
        return target if sensor in self.layout.ids and heading.text not in self.layout.ids else ""

    def _loosely(self, key: str) -> str | None:
        return self._by_key.get(key) or self._by_key.get(_NOUN.sub("", key))

    @functools.cached_property
    def _by_key(self) -> dict[str, str | None]:
        """None where two ids differ only in case or punctuation."""
        found: dict[str, str | None] = {"": None}
        for name in self.layout.names:
            key = bare(name)
            found[key] = None if key in found else name
        return found


@functools.cache
def _words_for(quantity: str) -> list[str]:
    return sorted({*_SHORT.get(quantity, ())}.union(*keys_for(quantity)))
