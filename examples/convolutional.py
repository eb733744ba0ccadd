"""A code of your own on a link: the convolutional code with the generators 7 and 5, decoded by max-log BCJR."""

import numpy as np

import vocdm


class Convolutional:
    def __init__(self, k: int) -> None:
        self.k = k
        self.n = 2 * (k + 2)  # two zeros bring the encoder back to its first state

    def encode(self, message: np.ndarray) -> np.ndarray:
        padded = np.pad(message, [(0, 0), (2, 2)])
        now, last, before = padded[:, 2:], padded[:, 1:-1], padded[:, :-2]
        return np.stack([now ^ last ^ before, now ^ before], axis=2).reshape(len(message), -1)

    def posteriors(self, llr: np.ndarray) -> np.ndarray:
        """Return the LLRs of each step's message bit and of its two sent bits."""
        before, last, now = np.indices((2, 2, 2)).reshape(3, 8)  # the branches of the trellis
        leaves, enters = 2 * before + last, 2 * last + now
        bits = np.array([now, now ^ last ^ before, now ^ before])
        metrics = -llr.reshape(len(llr), -1, 2) @ bits[1:]

        at_rest = np.tile([0, -1e9, -1e9, -1e9], (len(llr), 1))
        forward, backward = [at_rest], [at_rest]
        for step in range(self.k + 1):
            forward.append((forward[-1][:, leaves] + metrics[:, step]).reshape(-1, 2, 4).max(1))
            backward.append((backward[-1][:, enters] + metrics[:, -1 - step]).reshape(-1, 4, 2).max(2))
        paths = np.stack(forward, 1)[..., leaves] + metrics + np.stack(backward[::-1], 1)[..., enters]
        return np.stack([paths[..., bit == 0].max(2) - paths[..., bit == 1].max(2) for bit in bits], axis=2)

    def decode(self, llr: np.ndarray) -> np.ndarray:
        return self.posteriors(llr)[:, : self.k, 0] < 0

    def extrinsic(self, llr: np.ndarray) -> np.ndarray:
        return self.posteriors(llr)[..., 1:].reshape(llr.shape) - llr


if __name__ == "__main__":
    frame = vocdm.Frame(vocdm.VOCDM(16, 4), prefix=1)
    for receiver in ("lmmse", "turbo"):
        link = vocdm.Link(frame, vocdm.BEMChannel(1, 1), "qpsk", code=Convolutional(62), receiver=receiver)
        print(receiver, link.simulate(7).bler[0])
