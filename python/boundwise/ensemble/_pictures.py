"""Drawing for this package. It imports Matplotlib, so import it only once there are axes to draw on."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from boundwise import _options, _plot
from boundwise.ensemble._arrays import Floats, Packed
from boundwise.ensemble._grid import Grid

_MOST_LABELS = 20
_SHOWN_MEMBERS = 3
_INACTIVE = "0.85"


def along_sites(ax: Axes, lines: Mapping[str, Floats]) -> None:
    """One stepped line of probabilities for each label."""
    for label, line in lines.items():
        ax.plot(
            np.arange(len(line) + 1) - 0.5, np.append(line, line[-1]), drawstyle="steps-post", label=label
        )
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    _label_sites(ax)
    if len(lines) <= _MOST_LABELS:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)


def probability_image(ax: Axes, probabilities: Floats, state: int | None) -> None:
    """An image of (rows, sites, classes), with the first row at the top."""
    classes = probabilities.shape[-1]
    if state is None and classes > 2:
        colours = _colours(classes)
        ax.imshow(np.clip(probabilities @ colours, 0, 1), aspect="auto")
        if classes <= _MOST_LABELS:
            ax.legend(handles=_keys(colours), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    else:
        state = classes - 1 if state is None else state
        image = ax.imshow(probabilities[..., state], aspect="auto", cmap="Blues", vmin=0, vmax=1)
        ax.figure.colorbar(image, ax=ax, label=f"probability of class {state}")
    ax.spines[:].set_visible(True)
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    _label_sites(ax)


def update_maps(
    ax: Axes | None,
    grid: Grid,
    before: Packed,
    after: Packed,
    classes: int,
    state: int | None,
    layer: int | None,
) -> Axes:
    """Maps of some members and of the probabilities, before and after. Returns the axes of the last map.

    `before` and `after` are (members, active cells). Given `ax`, only the last map is drawn.
    """
    layers, height, width = (1, *grid.shape)[-3:]
    layer = layers // 2 if layer is None else _options.count("layer", layer, least=0, most=layers - 1)
    shown = grid.active.reshape(layers, height, width)[layer]
    first = int(grid.active[: layer * height * width].sum())
    colours = _colours(classes)
    aspect: Literal["equal", "auto"] = "equal" if 1 / 4 <= height / width <= 4 else "auto"

    def draw(panel: Axes, values: Floats) -> AxesImage:
        """`values` has a probability or a colour for each active cell of the layer."""
        picture = np.full((height, width, *values.shape[1:]), np.nan)
        picture[shown] = values
        if values.ndim > 1:
            picture = np.dstack([np.nan_to_num(picture).clip(0, 1), shown])
        panel.set(xticks=[], yticks=[], facecolor=_INACTIVE)
        panel.spines[:].set_visible(True)
        return panel.imshow(
            picture, "Blues", aspect=aspect, interpolation="nearest", vmin=0, vmax=1, origin="lower"
        )

    def draw_shares(panel: Axes, members: Packed) -> None:
        shares = np.stack([(members == own).mean(axis=0) for own in range(classes)], axis=-1)
        if state is None and classes > 2:
            draw(panel, shares @ colours)
        else:
            own = classes - 1 if state is None else state
            panel.figure.colorbar(draw(panel, shares[:, own]), ax=panel, label=f"probability of class {own}")

    before, after = (members[:, first : first + int(shown.sum())] for members in (before, after))
    if ax is not None:
        draw_shares(ax, after)
        return ax
    count = min(len(before), _SHOWN_MEMBERS)
    size = 2.3 * (count + 1) + 1, 1 + 4.2 * float(np.clip(height / width, 0.4, 1.5))
    figure = _plot.pyplot().figure(figsize=size, layout="constrained")
    panels = figure.subplots(2, count + 1)
    for row, members, label in zip(panels, (before, after), ("before", "after"), strict=True):
        for panel, member in zip(row[:-1], members, strict=False):
            draw(panel, colours[member])
        draw_shares(row[-1], members)
        row[0].set_ylabel(label)
    for panel, title in zip(
        panels[0], [*(f"member {at}" for at in range(count)), "all members"], strict=True
    ):
        panel.set_title(title)
    which = f"layer {layer} of 0 to {layers - 1}" if layers > 1 else None
    figure.legend(
        handles=_keys(colours), loc="outside lower center", ncols=classes, frameon=False, title=which
    )
    last: Axes = panels[1, -1]
    return last


def _colours(classes: int) -> Floats:
    """(classes, 3). Two classes have the ends of the scale of probabilities."""
    if classes <= 2:
        return np.asarray(colormaps["Blues"]([0.0, 1.0])[:classes, :3])
    palette = colormaps["tab10" if classes <= 10 else "turbo"]
    return np.asarray(palette(np.arange(classes) if classes <= 10 else np.linspace(0, 1, classes))[:, :3])


def _keys(colours: Floats) -> list[Patch]:
    return [
        Patch(facecolor=colour, edgecolor="0.5", label=f"class {at}") for at, colour in enumerate(colours)
    ]


def _label_sites(ax: Axes) -> None:
    ax.set_xlabel("site")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
