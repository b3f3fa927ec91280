"""What may be given as an image: a path, an open image tool, or an astropy HDU or HDUList.

An image in memory is saved to a temporary file, and then read like any other.
"""

from __future__ import annotations

import os
import warnings
from contextlib import suppress
from typing import Any

from cetasks.casa.session import Session
from cetasks.casa.tables import table_type

IN_MEMORY = "(in memory)"


def name_of(given: Any) -> str:
    """The path given, or that of the file behind an object, or else IN_MEMORY."""
    if isinstance(given, str):
        return given
    name = None
    with suppress(AttributeError, RuntimeError, TypeError):
        if _is_tool(given):
            name = given.isopen() and given.ispersistent() and given.name()
        else:
            name = given.filename() if hasattr(given, "filename") else given.fileinfo()["file"].name
    return name if isinstance(name, str) and os.path.exists(name) else IN_MEMORY


def on_disk(given: Any, session: Session) -> str:
    """A path that holds the image as it is now, with any changes made to it in memory.

    The object is left as it is. Raises ValueError if it has no readable image.
    """
    if isinstance(given, str):
        return os.path.abspath(os.path.expanduser(given))
    return _save_tool(given, session) if _is_tool(given) else _save_units(given, session)


def _is_tool(given: Any) -> bool:
    return hasattr(given, "subimage")


def _save_tool(tool: Any, session: Session) -> str:
    if not tool.isopen():
        raise ValueError("the image tool has no image open")
    if table_type(name := name_of(tool)) == "Image":
        return name  # all tools of a process share one table, changes included
    path = session.scratch("copy.im")
    tool.subimage(outfile=path, list=False).done()
    return path


def _save_units(given: Any, session: Session) -> str:
    from astropy.io import fits

    path = session.scratch("copy.fits")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about cards that are repaired afterwards
            copies = [_copy_unit(unit) for unit in (given if isinstance(given, list) else [given])]
            if not (copies and isinstance(copies[0], fits.PrimaryHDU)):
                copies.insert(0, fits.PrimaryHDU())
            fits.HDUList(copies).writeto(path, output_verify="ignore")
    except MemoryError:
        raise
    except Exception as error:  # astropy raises many kinds
        raise ValueError(f"its data cannot be read ({error}). Is its file closed?") from None
    return path


def _copy_unit(unit: Any) -> Any:
    """A copy of an HDU that is safe to write.

    Writing the user's own would change its header, and would compress a tiled image again, with
    loss.
    """
    from astropy.io import fits

    if isinstance(unit, fits.GroupsHDU) or not (
        unit.is_image or isinstance(unit, fits.CompImageHDU)
    ):
        return unit.copy()
    kind = fits.PrimaryHDU if isinstance(unit, fits.PrimaryHDU) else fits.ImageHDU
    data = unit.data  # before the header, from which astropy takes the scaling as it applies it
    copy = kind(data, unit.header.copy())
    if data is not None and data.dtype.kind == "i":  # opened with do_not_scale_image_data
        copy.header.update({k: unit.header[k] for k in ("BSCALE", "BZERO") if k in unit.header})
    return copy
