"""Builds the package with the standard library alone (PEP 517), so that installing it needs no package index."""

import base64
import hashlib
import io
import tarfile
import zipfile
from pathlib import Path

VERSION = "0.1.0"
STEM = f"rubicon_client-{VERSION}"
METADATA = f"""\
Metadata-Version: 2.1
Name: rubicon-client
Version: {VERSION}
Summary: Locks, elections, keys and watches on a Rubicon cluster
Requires-Python: >=3.10
"""
WHEEL = "Wheel-Version: 1.0\nGenerator: backend.py\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def sources() -> list[Path]:
    return [*sorted(Path("rubicon_client").glob("*.py")), Path("rubicon_client/py.typed")]


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    files = {path.as_posix(): path.read_bytes() for path in sources()}
    files[f"{STEM}.dist-info/METADATA"] = METADATA.encode()
    files[f"{STEM}.dist-info/WHEEL"] = WHEEL.encode()
    record = ""
    for name, data in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
        record += f"{name},sha256={digest},{len(data)}\n"
    files[f"{STEM}.dist-info/RECORD"] = f"{record}{STEM}.dist-info/RECORD,,\n".encode()
    target = Path(wheel_directory, f"{STEM}-py3-none-any.whl")
    with zipfile.ZipFile(target, "w") as wheel:
        for name, data in files.items():
            wheel.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return target.name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    target = Path(sdist_directory, f"{STEM}.tar.gz")
    with tarfile.open(target, "w:gz") as archive:
        for path in [Path("pyproject.toml"), Path("backend.py"), *sources()]:
            archive.add(path, f"{STEM}/{path.as_posix()}")
        info = tarfile.TarInfo(f"{STEM}/PKG-INFO")
        info.size = len(METADATA)
        archive.addfile(info, io.BytesIO(METADATA.encode()))
    return target.name
