"""What a column's name says: its role, its unit and its hemisphere."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

from metapop._core import checks
from metapop._core.wording import listing, option
from metapop.habitat import units
from metapop.io import limits
from metapop.io.tabular.numeric import is_number
from metapop.io.tabular.table import ColumnRoles, Table

DEGREES = "degrees"
_DEGREE_WORDS = {"deg", "degree", "degrees", "dd", "dms", "decimal", "dec", "decdeg"}
_SIDES = {word: word[0].upper() for side in ("north", "south", "east", "west") for word in (side, side[0])}
_PLACE = "coord(?:inate)?s?|coor|utm|point|centroid|cent(?:er|re)?|pos(?:ition)?|proj|patch|site|map|gps"
_DATUM = "wgs(?:84)?|4326|gps|centroid|cent(?:er|re)?|point|patch|site|coord(?:inate)?"
_THING = (
    "patch|site|node|plot|meadow|fragment|pond|island|reef|habitat|population|pop|location|locality|station"
)
_END = "id|patch|node|site"
_ID_WORDS = ({"id", "identifier", "identifiant", "uid"}, {"code", "nr", "name", "nom", "nombre", "naam"})
#: For each role, patterns for a name without its unit, from the surest down.
_NAMES = {
    "id": (
        "patchid|idpatch",
        "puid",
        "id",
        "patch",
        f"(?:{_THING})(?:id|code|no|nr|num|number|name)|id(?:{_THING})",
        "site|node|plot|meadow|fragment|pond|island|reef|population|pop|location|locality|station",
        "name|code|label|identifier",
        "featureid",
        "fid|objectid|oid|gid",
    ),
    "x": (f"(?:{_PLACE})?(?:x|easting|eastings|east)(?:{_PLACE})?1?|utme",),
    "y": (f"(?:{_PLACE})?(?:y|northing|northings|north)(?:{_PLACE})?1?|utmn|coordsx2",),
    "lon": (f"(?:{_DATUM})?(?:lon|long|lng|longitude)(?:{_DATUM})?",),
    "lat": (f"(?:{_DATUM})?(?:lat|latitude)(?:{_DATUM})?",),
    "area": (f"(?:{_THING}|shape|poly|surface|total)?(?:area|areas|size)|surface|superficie|flache", "a"),
    "time": (
        "date|surveydate|samplingdate|eventdate|datetime",
        "year|yr|surveyyear",
        "time|t|generation|census|week|month|day|survey|visit|season|step|timestep|period",
    ),
    "value": (
        "value|count|counts|n|abundance|density|occupied|occupancy|presence|present|individuals"
        "|popsize|populationsize|individualcount",
    ),
    "from": (f"(?:from|source|origin)(?:{_END})?|(?:{_END})from|src|inputid",),
    "to": (f"(?:to|target|destination)(?:{_END})?|(?:{_END})to|dest|dst|sink",),
    "weight": ("distance|dist|flow|probability|prob|share|weight|rate|cost",),
}


class Described(NamedTuple):
    stem: str
    words: tuple[str, ...]
    unit: str | None
    hemisphere: str | None


@functools.lru_cache(maxsize=4096)
def describe(name: str) -> Described:
    """``Lon. (decimal degrees W)`` has the stem ``lon``, the unit degrees and the hemisphere W."""
    plain = unicodedata.normalize("NFKD", name[:200].replace("°", " deg ").replace("º", " deg "))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    main = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.split(r"(?<=.)[(\[]", plain)[0])
    extra = plain[len(re.split(r"(?<=.)[(\[]", plain)[0]) :]
    words, more = (re.findall(r"[^\W_]+|^_(?= )", part.lower()) for part in (main, extra))
    if words and (joined := re.fullmatch(r"(area|size)(ha|k?m2|sqk?m|acres?)", words[-1])):
        words[-1:] = joined.groups()
    words, own = words + more, len(words)
    unit = hemisphere = None
    if len(words) > 1 and words[-1] in _SIDES and re.search("lon|lat|lng|deg", "".join(words[:-1])):
        hemisphere = _SIDES[words.pop()]
    if _DEGREE_WORDS & set(words):
        own -= sum(word in _DEGREE_WORDS for word in words[:own])
        unit, words = DEGREES, [word for word in words if word not in _DEGREE_WORDS]
    spans = [(max(len(words) - size, 1), len(words)) for size in (3, 2, 1)]
    spans += [(at, at + size) for size in (2, 1) for at in range(own, len(words))]
    for start, stop in spans if unit is None else ():
        scaled = any(re.fullmatch(r"x?10+|thousands?|per|log\d*|ln", word) for word in words[:start])
        if not scaled and (unit := units.recognize("".join(words[start:stop]))):
            own = min(own, start - (start > 1 and words[start - 1] == "in"))
            break
    if unit is None and len(words) == 1 and units.recognize(words[0]) in ("ha", "acre", "m2", "km2"):
        return Described("area", ("area",), units.recognize(words[0]), None)
    return Described("".join(words[:own]), tuple(words[:own]), unit, hemisphere)


def _rank(name: str, role: str) -> int | None:
    found = describe(name)
    for rank, pattern in enumerate(_NAMES.get(role, ())):
        if re.fullmatch(pattern, found.stem):
            return rank + 1 if role in ("lon", "lat") and found.unit in units.LENGTHS else rank
    if role == "area" and "area" in found.words and not {"log", "ln", "log10", "sqrt"} & set(found.words):
        return 2 if found.unit in units.AREAS else 3
    return None


def role_of(name: str) -> str | None:
    return next((role for role in _NAMES if name and _rank(name, role) is not None), None)


def is_row_names(name: str) -> bool:
    return name in ("", "...1", "Unnamed: 0", "row.names", "rownames")


class Roles:
    """The columns of one table by role: those the user names, and those found by their usual names."""

    def __init__(self, table: Table, columns: ColumnRoles, allowed: Collection[str]) -> None:
        self.table = table
        self.used: dict[str, int] = {}
        #: Columns that are spoken for without a role, and those whose names only resemble a role's.
        self.ignored: set[int] = set()
        self.nameless: set[int] = set()
        if isinstance(columns, (list, tuple)) and all(isinstance(role, str | None) for role in columns):
            columns = {role: at + 1 for at, role in enumerate(columns) if role not in (None, "", "-", "_")}
        if columns is not None and not isinstance(columns, Mapping):
            raise TypeError(
                f"columns must be a dict such as {{'area': 'Size'}} or a list of roles, got "
                f"{checks.brief(columns)}"
            )
        self.declined = {role for role, name in (columns or {}).items() if name is None}
        for role, name in (columns or {}).items():
            if role not in allowed:
                raise ValueError(
                    f"{option('columns')} takes the roles {listing(allowed, 12)}, got {checks.brief(role)}."
                    + checks.suggestion(role, allowed)
                )
            if name is not None:
                self.used[role] = table.find(name)
        self.given = set(self.used)

    def _free(self) -> list[int]:
        taken = {*self.used.values(), *self.ignored, *self.nameless}
        return [at for at in range(len(self.table.names)) if at not in taken]

    def id_like(self) -> list[int]:
        """Columns such as ``ID_mare`` and ``QuadratCode``, which may name the patches or something else."""
        words = {at: set(describe(self.table.names[at]).words) for at in self._free()}
        found = ([at for at in words if words[at] & marks] for marks in _ID_WORDS)
        return [] if "id" in self.declined else next(filter(None, found), [])

    def candidates(self, role: str) -> list[int]:
        """The columns that fit a role best."""
        if role in self.used or role in self.declined:
            return [self.used[role]] if role in self.used else []
        ranks = {at: rank for at in self._free() if (rank := _rank(self.table.names[at], role)) is not None}
        return [at for at, rank in ranks.items() if rank == min(ranks.values())]

    def take(self, role: str) -> int | None:
        """The one column for a role, if there is any."""
        found = self.candidates(role)
        if len(found) > 1:
            names = [self.table.names[at] for at in found]
            example = names[0] if names.count(names[0]) == 1 else found[0] + 1
            raise ValueError(
                f"{self.table.name} has {len(found)} columns that could be the {role}, {listing(names)}: "
                f"choose one, as with {option('columns', {role: example})}"
            )
        if found:
            self.used[role] = found[0]
        return found[0] if found else None

    def take_id(self) -> int | None:
        """The column of IDs; failing that, one that is named like it and has no repeats, or the row names."""
        table = self.table
        if self.take("id") is None and "id" not in self.declined:
            has_row_names = (
                table.headed and table.names and is_row_names(table.names[0]) and 0 in self._free()
            )
            row_names = table.text(0) if has_row_names else []
            counting = all(map(str.isdecimal, row_names))  # as R and pandas write for rows without names
            for at in self.id_like() if counting else ():
                cells = table.text(at)
                if all(cells) and len(set(cells)) == len(cells) and max(map(len, cells)) <= limits.ID:
                    return self.used.setdefault("id", at)
            if any(row_names):
                self.used["id"] = 0
        return self.used.get("id")

    def unit(self, role: str) -> str | None:
        """What the column's name says; or its cells, once they have been read."""
        column = self.used[role]
        return self.table.cell_units.get(column) or describe(self.table.names[column]).unit

    def absent(self, what: str, advice: str) -> ValueError:
        table = self.table
        if table.headed and table.noun == "row" and 2 * sum(map(is_number, table.names)) >= len(table.names):
            advice += f"; if there is no header, add {option('header', False)} and count columns from 1"
        return ValueError(f"{table.name} has no column for {what} ({table.inventory()}): {advice}")

    def sentence(self) -> str:
        parts = (f"{role} = {self.table.title(at)}" for role, at in self.used.items())
        return f"Columns used from {self.table.name}: {', '.join(parts)}."
