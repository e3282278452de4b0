"""Operations on an image whose rows hold their pixels end to end.

These images have few features. With (rows, columns, features) arrays, every inner loop would be shorter
than a CPU's vectors, and XLA's own convolution has a gradient many times slower than a matrix product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_NARROW = 6  # Columns: up to here, one product maps whole rows to whole rows.
_LANES = 16  # In a wider image, neighbouring pixels are grouped until their outputs fill this many.


class Image(NamedTuple):
    """`cells` is (rows, columns x features)."""

    cells: jax.Array
    columns: int

    @classmethod
    def of(cls, grid: jax.Array) -> "Image":
        return cls(grid.reshape(len(grid), -1), grid.shape[1])

    @property
    def features(self) -> int:
        return self.cells.shape[1] // self.columns

    @property
    def grid(self) -> jax.Array:
        """(rows, columns, features)."""
        return self.cells.reshape(len(self.cells), self.columns, -1)

    def holding(self, cells: jax.Array) -> "Image":
        return Image(cells.reshape(len(self.cells), -1), self.columns)

    def spread(self, per_feature: jax.Array) -> jax.Array:
        """A value for each feature, repeated along a row."""
        return jnp.tile(per_feature, self.columns)


def _banded(kernel: jax.Array, reads: int, writes: int, first: int) -> jax.Array:
    """The filter as a matrix from 3 rows of `reads` pixels to the `writes` pixels from number `first`."""
    bands = np.stack([np.eye(reads, writes, 1 - first - tap) for tap in range(3)])
    matrix = jnp.einsum("trw,stio->sriwo", bands.astype(kernel.dtype), kernel, precision="highest")
    return matrix.reshape(-1, writes * kernel.shape[-1])


def convolve(image: Image, kernel: jax.Array) -> Image:
    """Applies a (3, 3, inputs, outputs) filter, with zeros around the image."""
    (cells, columns), (inputs, outputs), rows = image, kernel.shape[2:], len(image.cells)
    if columns <= _NARROW:
        pieces, matrix = [jnp.pad(cells, ((1, 1), (0, 0)))], _banded(kernel, columns, columns, 0)
    else:
        group = max(_LANES // outputs, 2)
        after = -columns % group + group - 1
        groups = jnp.pad(cells, ((1, 1), (inputs, after * inputs))).reshape(rows + 2, -1, group * inputs)
        pieces, matrix = [groups[:, :-1], groups[:, 1:, : 2 * inputs]], _banded(kernel, group + 2, group, 1)
    patches = jnp.concatenate([piece[shift : shift + rows] for shift in range(3) for piece in pieces], -1)
    return Image((patches @ matrix).reshape(rows, -1)[:, : columns * outputs], columns)


def join(first: Image, second: Image) -> Image:
    """The features of both."""
    return Image.of(jnp.concatenate([first.grid, second.grid], -1))


def halve(image: Image) -> Image:
    """Each 2x2 patch as one pixel of four times the features. Odd sizes are padded with zeros."""
    cells = jnp.pad(image.cells, ((0, len(image.cells) % 2), (0, image.columns % 2 * image.features)))
    patches = cells.reshape(len(cells) // 2, 2, -1, 2 * image.features).swapaxes(1, 2)
    return Image.of(patches)


def fold(image: Image) -> Image:
    """The shape that `halve` gives, by rereading the (features, rows, columns) numbers in their order."""
    grid = jnp.pad(image.grid, ((0, len(image.cells) % 2), (0, image.columns % 2), (0, 0)))
    rows, columns, _ = grid.shape
    return Image.of(grid.transpose(2, 0, 1).reshape(-1, rows // 2, columns // 2).transpose(1, 2, 0))


def double(image: Image, like: Image) -> Image:
    """Each pixel as a 2x2 patch, cut to the rows and columns of `like`."""
    return Image.of(image.grid.repeat(2, 1)[:, : like.columns].repeat(2, 0)[: len(like.cells)])
