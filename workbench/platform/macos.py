"""The menu entry for macOS: an application bundle in ~/Applications."""

import contextlib
import platform
import plistlib
import shlex
import shutil
import subprocess
from pathlib import Path

from dspcore import FileError, __version__
from workbench.platform.entry import EXTENSION, IDENTIFIER, MIME_TYPE, NAME, TYPE_NAME, read_icon, write_files

_BUNDLE_IDENTIFIER = f"local.{IDENTIFIER}"
_TYPE_IDENTIFIER = f"{_BUNDLE_IDENTIFIER}.design"
_LSREGISTER = (
    "/System/Library/Frameworks/CoreServices.framework/Frameworks/LaunchServices.framework/Support/lsregister"
)


def add(command: list[str]) -> Path:
    bundle = _get_bundle_path()
    if bundle.exists() and not _has_own_identifier(bundle):
        raise FileError(bundle, "belongs to another application. Move or rename it first.")
    info_plist = {
        "CFBundleName": NAME,
        "CFBundleIdentifier": _BUNDLE_IDENTIFIER,
        "CFBundleExecutable": IDENTIFIER,
        "CFBundleIconFile": "app.icns",
        "CFBundlePackageType": "APPL",
        "CFBundleVersion": __version__,
        "CFBundleShortVersionString": __version__,
        "NSHighResolutionCapable": True,
        # A script has no architecture, so macOS would otherwise start it under Rosetta.
        "LSArchitecturePriority": [platform.machine()],
        # Without this key, macOS terminates an application that opens the microphone.
        "NSMicrophoneUsageDescription": "To filter, record or decode the sound from the microphone.",
        "CFBundleDocumentTypes": [
            {
                "CFBundleTypeName": TYPE_NAME,
                "CFBundleTypeRole": "Editor",
                "CFBundleTypeIconFile": "app.icns",
                "LSHandlerRank": "Owner",
                "LSItemContentTypes": [_TYPE_IDENTIFIER],
            }
        ],
        "UTExportedTypeDeclarations": [
            {
                "UTTypeIdentifier": _TYPE_IDENTIFIER,
                "UTTypeDescription": TYPE_NAME,
                "UTTypeConformsTo": ["public.json"],
                "UTTypeTagSpecification": {
                    "public.filename-extension": [EXTENSION.lstrip(".")],
                    "public.mime-type": [MIME_TYPE],
                },
            }
        ],
    }
    script = bundle / "Contents" / "MacOS" / IDENTIFIER
    write_files(
        {
            bundle / "Contents" / "Info.plist": plistlib.dumps(info_plist),
            bundle / "Contents" / "Resources" / "app.icns": read_icon("app.icns"),
            script: f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n',
        }
    )
    script.chmod(0o755)
    _run_lsregister("-f", bundle)
    return bundle


def remove() -> bool:
    bundle = _get_bundle_path()
    if not _has_own_identifier(bundle):
        return False
    _run_lsregister("-u", bundle)
    shutil.rmtree(bundle)
    return True


def _get_bundle_path() -> Path:
    return Path.home() / "Applications" / f"{NAME}.app"


def _has_own_identifier(bundle: Path) -> bool:
    try:
        return f">{_BUNDLE_IDENTIFIER}<".encode() in (bundle / "Contents" / "Info.plist").read_bytes()
    except OSError:
        return False


def _run_lsregister(flag: str, bundle: Path) -> None:
    """If this fails, Finder still registers the bundle when it first shows it."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        subprocess.run([_LSREGISTER, flag, str(bundle)], capture_output=True, timeout=60)
