"""A result as a GIF or an MP4."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr
from PIL import Image
from tqdm import tqdm

from crowdlib._errors import InputError
from crowdlib.plot._densities import film
from crowdlib.plot._style import use_style


def write_movie(result: xr.Dataset, file: Path, frames: int, fps: int) -> None:
    """Draw up to ``frames`` evenly spread saved times. The file's ending gives the format."""
    is_gif = file.suffix.lower() == ".gif"
    if not is_gif and shutil.which("ffmpeg") is None:
        raise InputError(
            "An MP4 needs ffmpeg, which is not on the PATH. Install it (apt install ffmpeg, "
            "brew install ffmpeg or conda install ffmpeg), or end --out in .gif."
        )
    use_style()
    draw, times = film(result, frames)
    with tempfile.TemporaryDirectory() as folder:
        stills = [Path(folder, f"{index:04}.png") for index in range(len(times))]
        for still, time in zip(
            tqdm(stills, unit="frame", disable=None, leave=False), times, strict=True
        ):
            figure = draw(time)
            figure.savefig(still)
            plt.close(figure)
        if is_gif:
            images = map(_read, stills)
            next(images).save(
                file, save_all=True, append_images=images, duration=1000 / fps, loop=0
            )
        else:
            _encode(Path(folder), file, fps)


def _read(still: Path) -> Image.Image:
    with Image.open(still) as image:
        return image.convert("RGB")


def _encode(folder: Path, file: Path, fps: int) -> None:
    # Most players need yuv420p, and that needs an even width and height.
    even = "pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white"
    command = ["ffmpeg", "-nostdin", "-y", "-loglevel", "error", "-framerate", str(fps)]
    command += ["-i", "%04d.png", "-vf", even, "-pix_fmt", "yuv420p", f"file:{file.resolve()}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise InputError(f"ffmpeg failed: {done.stderr.strip()[-300:]}\nEnd --out in .gif instead.")
