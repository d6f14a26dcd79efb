"""The files of a model: templates to fill in, and files to copy, with their checksums."""

import hashlib
import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from .._problem.checks import brief, suggest

OWN_FILES = ("inputs.json", "stdout.txt", "stderr.txt")  # in each trial's folder
MAX_TEMPLATE_MEGABYTES, MAX_FILES = 100, 10_000


def inner_path(value: Any, what: str) -> str:
    """A checked path within a trial's folder."""
    path = PureWindowsPath(_as_path(value, what))  # it reads both kinds of slash
    if path.anchor or ".." in path.parts or not path.parts:
        raise ValueError(f"{what} is {brief(value)}. Give a name within the trial's folder.")
    return path.as_posix()


def as_templates(value: Any, what: str = "`templates`") -> dict[str, str]:
    """Each template's source, by the name that it is written under."""
    if isinstance(value, list | tuple):
        value = {_destination(source): source for source in as_copies(value, what)}
    if not isinstance(value, Mapping):
        raise ValueError(f'{what} is {brief(value)}. Give {{ "written.inp" = "source.inp" }}.')
    return {inner_path(k, f"A key of {what}"): _as_path(v, f"{what}.{k}") for k, v in value.items()}


def as_copies(value: Any, what: str = "`copy`") -> tuple[str, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(f'{what} is {brief(value)}. Give a list of files, such as ["mesh.inp"].')
    return tuple(_as_path(item, f"An item of {what}") for item in value)


class ModelFiles:
    """The files that each trial's folder starts with. Paths start from `folder`.

    Attributes:
        templates: By the name that it is written under, each one's source and its bytes. They
            are read once, so an edit does not reach a run that has begun.
        copies: By its name in the trial's folder, the name of each copied file's source.
        folders: The copied folders, by their names in the trial's. They may be empty.
    """

    def __init__(self, templates: Mapping[str, str], copy: tuple[str, ...], folder: Path) -> None:
        self._folder = folder.absolute()
        self.templates = {n: (source, self._read(n, source)) for n, source in templates.items()}
        self.copies: dict[str, str] = {}
        self.folders: list[str] = []
        for name, source in (pair for item in copy for pair in self._files_in(item)):
            if self.copies.setdefault(name, source) != source:
                raise ValueError(f"`copy` has two files that would be named {name}. Rename one.")
            if len(self.copies) > MAX_FILES:
                raise ValueError(f"`copy` holds over {MAX_FILES} files. Name only those needed.")
        for name in self.templates:  # a template may stand in for a file of a copied folder
            self.copies.pop(name, None)
        for name in (name for name in OWN_FILES if name in self or name in self.folders):
            raise ValueError(f"Each trial's folder has a {name} of its own. Use another name.")

    def __contains__(self, name: str) -> bool:
        return name in self.templates or name in self.copies

    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each source, by its name. Copied files are read anew."""
        found = {name: hashlib.sha256(data).hexdigest() for name, data in self.templates.values()}
        for source in self.copies.values():
            with self.path(source).open("rb") as file:
                found[source] = hashlib.file_digest(file, "sha256").hexdigest()
        return found

    def path(self, source: str) -> Path:
        return self._folder / os.path.expanduser(source)

    def copy_to(self, folder: Path, kept: Path | None = None) -> None:
        """Copy the files, from their sources or from a folder that they were `kept` in."""
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kept / name if kept else self.path(source), folder / name)

    def write(self, folder: Path, name: str, data: bytes) -> None:
        """Write a filled template, which can be run if its source can."""
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        if os.access(self.path(self.templates[name][0]), os.X_OK):
            path.chmod(path.stat().st_mode | stat.S_IXUSR)

    def _read(self, name: str, source: str) -> bytes:
        path = self.path(source)
        if not path.is_file():
            swapped = name != source and self.path(name).is_file()
            cure = f'The written name comes first: "{source}" = "{name}".' if swapped else None
            raise ValueError(f"There is no template {path}. {cure or _nearest(path)}")
        if path.stat().st_size > MAX_TEMPLATE_MEGABYTES * 10**6:
            raise ValueError(
                f"The template {path} is larger than the limit of {MAX_TEMPLATE_MEGABYTES} MB. "
                "Move its mesh to a file of its own, and name that in `copy`."
            )
        return path.read_bytes()

    def _files_in(self, source: str) -> Iterator[tuple[str, str]]:
        path, name = self.path(source), _destination(source)
        if path.is_file():
            yield name, source
            return
        if not path.is_dir():
            raise ValueError(f"`copy` names {path}, which is not there. {_nearest(path)}")
        if self._folder.resolve().is_relative_to(path.resolve()):
            raise ValueError(f"`copy` names {source!r}, which holds the study. Name its files.")
        for parent, _, files in os.walk(path, followlinks=True):
            self.folders.append(Path(name, Path(parent).relative_to(path)).as_posix())
            if len(self.folders) > MAX_FILES:
                raise ValueError(f"`copy` holds over {MAX_FILES} folders. Name only those needed.")
            for inner in (Path(parent, file).relative_to(path).as_posix() for file in files):
                if (path / inner).is_file():
                    yield f"{name}/{inner}", f"{source}/{inner}"


def _as_path(value: Any, what: str) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise ValueError(f"{what} is {brief(value)}. Give a file's name, with forward slashes.")
    return PurePosixPath(text.replace("\\", "/")).as_posix()


def _destination(source: str) -> str:
    """A file keeps its path, unless that leaves the study's folder."""
    path = PureWindowsPath(source)
    return path.name if path.anchor or ".." in path.parts or source[0] == "~" else source


def _nearest(path: Path) -> str:
    names = sorted(os.listdir(path.parent)) if path.parent.is_dir() else []
    cure = suggest(path.name, names)
    return cure if cure.startswith("Did") else "Check the path."
