"""Fetches the public instances of the benchmarks that a folder still lacks.

python -m experiments.fetch FOLDER
"""

import argparse
import http.client
import tarfile
import urllib.request
from collections.abc import Sequence
from pathlib import Path

from experiments.public import File, files

_SECONDS_TO_ANSWER = 60


def fetch(wanted: Sequence[File], folder: Path, server: str) -> list[File]:
    """Returns those that are still missing."""
    folder.mkdir(parents=True, exist_ok=True)
    missing = [file for file in wanted if not file.within(folder)]
    for repository in dict.fromkeys(file.repository for file in missing):
        address = f"{server.rstrip('/')}/{repository}/archive/HEAD.tar.gz"
        print(address, flush=True)
        try:
            _unpack(address, [file for file in missing if file.repository == repository], folder)
        except (OSError, tarfile.TarError, http.client.HTTPException) as error:
            print(f"  failed: {error}")
    return [file for file in missing if not file.within(folder)]


def _unpack(address: str, wanted: list[File], folder: Path) -> None:
    """A file is known by its checksum, so it may have moved, and the archive's own paths are never used."""
    with (
        urllib.request.urlopen(address, timeout=_SECONDS_TO_ANSWER) as answer,
        tarfile.open(fileobj=answer, mode="r|gz") as archive,
    ):
        for member in archive:
            candidates = [file for file in wanted if member.isfile() and file.size == member.size]
            if candidates and (stream := archive.extractfile(member)):
                content = stream.read()
                for file in (file for file in candidates if file.matches(content)):
                    (folder / file.name).write_bytes(content)
                    wanted.remove(file)
            if not wanted:
                return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--server", default="https://github.com", help="or a mirror with the same paths")
    options = parser.parse_args()
    missing = fetch(listed := files(), options.folder, options.server)
    for file in missing:
        print(f"missing: {file.name}, by {file.authors}, with the SHA-256 {file.sha256}")
    print(f"{options.folder} has {len(listed) - len(missing)} of {len(listed)} files")
    raise SystemExit(1 if missing else 0)


if __name__ == "__main__":
    main()
