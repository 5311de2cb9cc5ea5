"""A result as a GIF or an MP4."""

from pathlib import Path
from subprocess import CalledProcessError

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.animation import FFMpegWriter, PillowWriter

from crowdlib._errors import InputError
from crowdlib._runs.progress import progress_bar
from crowdlib.plot._densities import film
from crowdlib.plot._style import use_style


def write_movie(result: xr.Dataset, file: Path, frames: int, fps: int) -> None:
    """Draw up to ``frames`` evenly spread saved times. The file's ending gives the format."""
    is_gif = file.suffix.lower() == ".gif"
    if not is_gif and not FFMpegWriter.isAvailable():
        raise InputError(
            "An MP4 needs ffmpeg, which is not on the PATH. Install it (apt install ffmpeg, "
            "brew install ffmpeg or conda install ffmpeg), or end --out in .gif."
        )
    use_style()
    draw, times = film(result, frames)
    figure = draw(times[0])
    writer = PillowWriter(fps=fps) if is_gif else FFMpegWriter(fps=fps)
    try:
        with writer.saving(figure, file.resolve(), figure.dpi):
            for time in progress_bar(None, iterable=times, unit="frame"):
                figure.clear()
                draw(time, figure.add_subplot())
                writer.grab_frame()
    except CalledProcessError as error:
        reason = str(error.stderr).strip()[-300:]
        raise OSError(f"ffmpeg failed ({reason}). A .gif needs no ffmpeg") from None
    finally:
        plt.close(figure)
