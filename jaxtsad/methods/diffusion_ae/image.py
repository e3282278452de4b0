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
from jax import lax

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu


class Image(NamedTuple):
    """`cells` is (features, columns, rows), or on a CPU (features, columns x rows)."""

    cells: jax.Array
    rows: int

    @classmethod
    def of(cls, grid: jax.Array) -> "Image":
        return cls(grid.reshape(len(grid), -1) if on_cpu() else grid, grid.shape[2])

    @property
    def features(self) -> int:
        return len(self.cells)

    @property
    def grid(self) -> jax.Array:
        """(features, columns, rows)."""
        return self.cells.reshape(self.features, -1, self.rows)

    def holding(self, cells: jax.Array) -> "Image":
        """An image of the same columns and rows."""
        return Image(cells.reshape(len(cells), *self.cells.shape[1:]), self.rows)


def own_copy(weights: jax.Array, cells: jax.Array) -> jax.Array:
    """Under vmap, a CPU gets a copy for each image: the batch then leads every product, untransposed."""
    return (jnp.where(True, weights, cells[0, 0]) if on_cpu() else weights).astype(cells.dtype)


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


def _gathered(shares: jax.Array, bias: jax.Array, rows: int) -> jax.Array:
    """A read beyond one tap's end falls in the next tap's, so there is no padding to stop vectorisation."""
    _, features, pixels = shares.shape
    flat, size = shares.ravel(), features * pixels
    terms = [
        flat[tap * size + later :][:size].reshape(features, pixels) * inside.astype(shares.dtype)
        for tap, (later, inside) in enumerate(_taps(rows, pixels))
        if inside.any()
    ]
    return sum(terms, bias[:, None])


def _scattered(padded: jax.Array, pixels: int, rows: int) -> jax.Array:
    """A choice by tap makes one vectorised loop, where a stack would copy each tap twice."""
    size, taps = len(padded) - 2 * (rows + 1), list(_taps(rows, pixels))
    shape = (9, size // pixels, pixels)
    shifted = [padded[rows + 1 - later :][:size].reshape(shape[1:]) for later, _ in taps]
    chosen = lax.select_n(
        lax.broadcasted_iota(jnp.int32, shape, 0), *(lax.broadcast(x, [9]) for x in shifted)
    )
    return chosen * np.array([np.roll(inside, later) for later, inside in taps], padded.dtype)[:, None]


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def _convolve(cells: jax.Array, kernel: jax.Array, bias: jax.Array, rows: int) -> jax.Array:
    """One product gives each pixel's (9, outputs) shares of its neighbours, which are then summed."""
    shares = own_copy(kernel[::-1, ::-1].transpose(1, 0, 3, 2).reshape(-1, len(cells)), cells) @ cells
    return unfused(_gathered, shares.reshape(9, len(bias), -1), bias, rows=rows)


def _gradients(rows: int, saved: tuple[jax.Array, ...], cotangent: jax.Array) -> tuple[jax.Array, ...]:
    (cells, kernel), (outputs, pixels) = saved, cotangent.shape
    margin = jnp.zeros(rows + 1, cotangent.dtype)
    padded = unfused(lax.concatenate, [margin, cotangent.ravel(), margin], dimension=0)
    of_shares = unfused(_scattered, padded, pixels=pixels, rows=rows).reshape(-1, pixels)
    back = kernel[::-1, ::-1].transpose(2, 1, 0, 3).reshape(len(cells), -1)
    of_kernel = (of_shares @ cells.T).reshape(3, 3, outputs, -1)[::-1, ::-1].transpose(1, 0, 3, 2)
    return own_copy(back, cells) @ of_shares, of_kernel, cotangent.sum(1)


_convolve.defvjp(lambda *arguments: (_convolve(*arguments), arguments[:2]), _gradients)


def convolve(image: Image, kernel: jax.Array, bias: jax.Array) -> Image:
    """Applies a (3, 3, inputs, outputs) filter, with zeros around the image."""
    if on_cpu():
        return image.holding(_convolve(image.cells, kernel, bias, image.rows))
    layouts = ("NCWH", "HWIO", "NCWH")
    filtered = lax.conv_general_dilated(image.cells[None], kernel, (1, 1), "SAME", dimension_numbers=layouts)
    return image.holding(filtered[0] + bias[:, None, None])


def project(image: Image, kernel: jax.Array, bias: jax.Array) -> Image:
    """Applies an (inputs, outputs) matrix to each pixel."""
    if on_cpu():
        return image.holding(own_copy(kernel.T, image.cells) @ image.cells + bias[:, None])
    return convolve(image, kernel[None, None], bias)


def join(first: Image, second: Image) -> Image:
    """The features of both."""
    if not on_cpu():
        return first.holding(jnp.concatenate([first.cells, second.cells]))
    return first.holding(unfused(lax.concatenate, [first.cells, second.cells], dimension=0))


def _even(image: Image) -> jax.Array:
    """The grid, with zeros after an odd number of rows or columns."""
    return jnp.pad(image.grid, [(0, 0), *((0, size % 2) for size in image.grid.shape[1:])])


def halve(image: Image) -> Image:
    """Each 2x2 patch as one pixel of four times the features."""
    features, columns, rows = (grid := _even(image)).shape
    patches = grid.reshape(features, columns // 2, 2, rows // 2, 2).transpose(4, 2, 0, 1, 3)
    return Image.of(patches.reshape(4 * features, columns // 2, rows // 2))


def fold(image: Image) -> Image:
    """The shape that `halve` gives, by rereading the (features, rows, columns) numbers in their order."""
    _, columns, rows = (grid := _even(image)).shape
    return Image.of(grid.mT.reshape(-1, rows // 2, columns // 2).mT)


def double(image: Image, like: Image) -> Image:
    """Each pixel as a 2x2 patch, cut to the rows and columns of `like`."""
    return Image.of(image.grid.repeat(2, 2)[..., : like.rows].repeat(2, 1)[:, : like.grid.shape[1]])
