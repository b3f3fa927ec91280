"""`python -m cetasks.examples [FOLDER]` unpacks the manual's simulated files into a new folder."""

import argparse
import shutil
from pathlib import Path

ARCHIVE = Path(__file__).with_suffix(".zip")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m cetasks.examples", description=__doc__)
    parser.add_argument("folder", nargs="?", default="examples", type=Path)
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True)  # never an old one, whose files may be the user's
        shutil.unpack_archive(ARCHIVE, folder)
    except OSError as error:
        parser.exit(1, f"Cannot make {folder}: {error.strerror}. Name a new folder.\n")
    print(f"The example files are in {folder}. Its README.txt says what each holds.")
