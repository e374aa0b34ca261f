"""Finds a screen, and installs the system libraries that Qt needs on Linux."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

LINUX = sys.platform.startswith("linux")

# What is needed: (its Debian and Ubuntu package, its Fedora package).
LIBRARIES = {
    "libEGL.so.1": ("libegl1", "mesa-libEGL"),
    "libGL.so.1": ("libgl1", "mesa-libGL"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus-libs"),
    "libfontconfig.so.1": ("fontconfig", "fontconfig"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image.so.0": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-render-util.so.0": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-xinerama.so.0": ("libxcb-xinerama0", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
}
PROGRAMS = {"xvfb-run": ("xvfb", "xorg-x11-server-Xvfb"), "xauth": ("xauth", "xorg-x11-xauth")}
VIRTUAL_SCREEN = ("xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1200x24")
SOFTWARE_OPENGL = ("libgl1-mesa-dri", "mesa-dri-drivers")


def has_screen():
    """Whether a window that opens would be seen."""
    if LINUX:
        return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return "SSH_CONNECTION" not in os.environ


def install_packages(*, virtual_screen):
    """Install what Qt lacks, or print the line that would. Returns whether all is there."""
    missing = _missing_packages(virtual_screen) if LINUX else []
    if not missing:
        return True
    debian, fedora = (sorted(set(names)) for names in zip(*missing, strict=True))
    if shutil.which("apt-get"):
        commands = [["apt-get", "update"], ["apt-get", "install", "-y", *debian]]
    elif shutil.which("dnf"):
        commands = [["dnf", "install", "-y", *fedora]]
    else:
        print("Install your system's equivalents of these Debian packages:", *debian)
        return False
    as_root = _way_to_root()
    if as_root is not None:
        print("Installing system packages for Qt:", " ".join(commands[-1]), flush=True)
        for command in commands:
            subprocess.call([*as_root, "env", "DEBIAN_FRONTEND=noninteractive", *command])
        if not _missing_packages(virtual_screen):
            return True
    line = " && ".join(" ".join(["sudo", *command]) for command in commands)
    print(f"Qt needs system packages. Install them with this line, then run again:\n\n  {line}\n")
    return False


def _missing_packages(virtual_screen):
    missing = [packages for library, packages in LIBRARIES.items() if not _loads(library)]
    if virtual_screen:
        missing += [packages for name, packages in PROGRAMS.items() if not shutil.which(name)]
        drivers = ("lib*/dri/*_dri.so", "lib/*/dri/*_dri.so", "lib*/libgallium*.so")
        if not any(any(Path("/usr").glob(pattern)) for pattern in drivers):
            missing.append(SOFTWARE_OPENGL)
    return missing


def _loads(library):
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _way_to_root():
    """What to put before a command to run it as root with no password, or None."""
    if os.geteuid() == 0:
        return []
    sudo = ["sudo", "-n"]
    if shutil.which("sudo") and subprocess.call([*sudo, "true"], stderr=subprocess.DEVNULL) == 0:
        return sudo
    return None
