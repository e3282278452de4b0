"""Operations on an image that holds all pixels of a feature end to end, column after column.

These images have few features. With features last, every inner loop would be shorter than a CPU's vectors,
and XLA's own convolution has a gradient many times slower than a matrix product.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Image(NamedTuple):
    """`cells` is (features, columns x rows)."""

    cells: jax.Array
    rows: int

    @classmethod
    def of(cls, grid: jax.Array) -> "Image":
        return cls(grid.reshape(len(grid), -1), grid.shape[2])

    @property
    def features(self) -> int:
        return len(self.cells)

    @property
    def grid(self) -> jax.Array:
        """(features, columns, rows)."""
        return self.cells.reshape(self.features, -1, self.rows)

    def holding(self, cells: jax.Array) -> "Image":
        return Image(cells, self.rows)


def own_copy(weights: jax.Array, cells: jax.Array) -> jax.Array:
    """Under vmap, a copy for each image: the batch then leads every product, and nothing is transposed."""
    return jnp.where(True, weights, cells[0, 0]).astype(cells.dtype)


def _taps(rows: int, pixels: int) -> Iterator[tuple[int, np.ndarray]]:
    """For each tap, from the last: how many pixels later it reads, and where that lies in the image."""
    column, row = np.divmod(np.arange(pixels), rows)
    for right in (1, 0, -1):
        for down in (1, 0, -1):
            inside = (
                (row + down >= 0)
                & (row + down < rows)
                & (column + right >= 0)
                & (column + right < pixels // rows)
            )
            yield right * rows + down, inside


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _gather_taps(shares: jax.Array, rows: int) -> jax.Array:
    """(features, pixels), from each pixel's (9, features, pixels) shares of its neighbours.

    A read beyond one tap's end falls in the next tap's, so nothing is padded, which would stop vectorisation.
    """
    _, features, pixels = shares.shape
    flat, size = shares.ravel(), features * pixels
    terms = [
        flat[tap * size + later :][:size].reshape(features, pixels) * inside.astype(shares.dtype)
        for tap, (later, inside) in enumerate(_taps(rows, pixels))
        if inside.any()
    ]
    return sum(terms[1:], terms[0])


def _scatter_taps(rows: int, _: None, cotangent: jax.Array) -> tuple[jax.Array]:
    pixels, reach = cotangent.shape[1], rows + 1
    padded = jnp.pad(cotangent, ((0, 0), (reach, reach)))
    starts, inside = zip(
        *((reach - later, np.roll(own, later)) for later, own in _taps(rows, pixels)), strict=True
    )
    shifted = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(padded, start, pixels, 1))(
        np.uint32(starts)
    )
    return (shifted * np.stack(inside).astype(cotangent.dtype)[:, None],)


_gather_taps.defvjp(lambda shares, rows: (_gather_taps(shares, rows), None), _scatter_taps)


def convolve(image: Image, kernel: jax.Array) -> Image:
    """Applies a (3, 3, inputs, outputs) filter, with zeros around the image."""
    matrix = kernel[::-1, ::-1].transpose(1, 0, 3, 2).reshape(-1, image.features)
    shares = own_copy(matrix, image.cells) @ image.cells
    return image.holding(_gather_taps(shares.reshape(9, kernel.shape[3], -1), image.rows))


def join(first: Image, second: Image) -> Image:
    """The features of both."""
    return first.holding(jnp.concatenate([first.cells, second.cells]))


def _even(image: Image) -> jax.Array:
    """The grid, with zeros after an odd number of rows or columns."""
    return jnp.pad(image.grid, [(0, 0), *((0, size % 2) for size in image.grid.shape[1:])])


def halve(image: Image) -> Image:
    """Each 2x2 patch as one pixel of four times the features."""
    features, columns, rows = (grid := _even(image)).shape
    patches = grid.reshape(features, columns // 2, 2, rows // 2, 2).transpose(4, 2, 0, 1, 3)
    return Image(patches.reshape(4 * features, -1), rows // 2)


def fold(image: Image) -> Image:
    """The shape that `halve` gives, by rereading the (features, rows, columns) numbers in their order."""
    _, columns, rows = (grid := _even(image)).shape
    return Image.of(grid.mT.reshape(-1, rows // 2, columns // 2).mT)


def double(image: Image, like: Image) -> Image:
    """Each pixel as a 2x2 patch, cut to the rows and columns of `like`."""
    return Image.of(image.grid.repeat(2, 2)[..., : like.rows].repeat(2, 1)[:, : like.grid.shape[1]])
