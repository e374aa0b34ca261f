"""Build the manual as a site in build/site. A warning is an error.

Further arguments go to Sphinx. The site needs no server, and fetches nothing from the network.
"""

import shutil
import sys

import environment

BUILD = environment.ROOT / "build"


def main():
    environment.install("test")
    # Sphinx would keep pages that are gone, and repeat no warning about an unchanged one.
    shutil.rmtree(BUILD / "site", ignore_errors=True)
    options = "--quiet", "--fail-on-warning", "--fresh-env", "--doctree-dir", BUILD / "doctrees"
    status = environment.run("-m", "sphinx", *options, *sys.argv[1:], "docs", BUILD / "site")
    if status == 0:
        print(f"Open {BUILD / 'site' / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
