import io

from rich.console import Console


def drawn(renderable, width=80, height=24, encoding="utf-8"):
    file = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    Console(file=file, width=width, height=height, color_system=None).print(renderable)
    return file.buffer.getvalue().decode(encoding).splitlines()
