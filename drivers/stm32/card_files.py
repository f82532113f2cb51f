"""Files on a FAT card, where a rename is not atomic."""

from drivers.files import Files

_NEW = ".new"


class CardFiles(Files):
    """A cut rename can leave no file, or two that share their blocks, so nothing is renamed.

    FAT records a file's length last. A ".new" that is not empty is therefore whole, and it counts
    as the file for as long as it exists.
    """

    def names(self) -> "list[str]":
        names = super().names()
        pending = [name[: -len(_NEW)] for name in names if name.endswith(_NEW) and self.read(name)]
        return list({name for name in names + pending if not name.endswith(_NEW)})

    def read(self, name: str) -> "bytes | None":
        return super().read(name + _NEW) or super().read(name)

    def write_ahead(self, name: str, data: bytes) -> None:
        """Here it would already count as the file."""

    def replace(self, name: str, data: bytes) -> None:
        unfinished = super().read(name + _NEW)
        if unfinished:
            self._write(name, "wb", unfinished)
        self._write(name + _NEW, "wb", data)
        self._write(name, "wb", data)
        super().remove(name + _NEW)

    def remove(self, name: str) -> None:
        super().remove(name)
        super().remove(name + _NEW)
