"""What one block of a CUDA kernel may ask for, by the card's compute capability."""

# The most shared memory a block, in bytes, from the CUDA programming guide's technical specifications.
SHARED_BYTES = {
    8.0: 163 * 1024,  # A100
    8.6: 99 * 1024,  # A10, RTX 30
    8.9: 99 * 1024,  # L4, RTX 40
    9.0: 227 * 1024,  # H100
    10.0: 227 * 1024,  # B200
    12.0: 99 * 1024,  # RTX 50, RTX PRO 6000
}


def shared_bytes(capability: float) -> int:
    """A card that the table lacks is given the least of any."""
    return SHARED_BYTES.get(capability, min(SHARED_BYTES.values()))
