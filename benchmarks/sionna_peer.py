"""Sionna's side of the comparison in coded.py, which runs this file in an environment that has Sionna.

It takes a file of LLRs, writes its decisions beside it, and prints its times and error rates as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

BATCHES = (8, 32, 128)  # the fastest counts


def least_seconds_each(job: Callable[[int], object]) -> float:
    job(1)
    times = []
    for batch in BATCHES * 2:
        start = time.process_time()
        job(batch)
        times.append((time.process_time() - start) / batch)
    return min(times)


def decode(file: Path) -> float:
    llr = torch.from_numpy(-np.load(file))  # its LLRs are log P(1)/P(0)
    decoder = LDPC5GDecoder(LDPC5GEncoder(1024, 2048), num_iter=20)
    np.save(file.with_name("decisions.npy"), torch.cat([decoder(part) for part in llr.split(32)]).numpy())
    layered = LDPC5GDecoder(LDPC5GEncoder(1024, 2048), num_iter=20, cn_schedule="layered")
    np.save(file.with_name("layered.npy"), torch.cat([layered(part) for part in llr.split(32)]).numpy())
    return least_seconds_each(lambda batch: decoder(llr[:batch]))


def link() -> Callable[[int, float], float]:
    """14 × OFDM(64) with a prefix of 16 on TDL-A, with a known channel and a one-tap receiver."""
    grid = ofdm.ResourceGrid(num_ofdm_symbols=14, fft_size=64, subcarrier_spacing=15e3, cyclic_prefix_length=16)
    encoder = LDPC5GEncoder(896, 1792, num_bits_per_symbol=2)
    decoder = LDPC5GDecoder(encoder, num_iter=20)
    mapper = mapping.Mapper("qam", 2)
    demapper = mapping.Demapper("app", "qam", 2)
    speed = 1853 * 299792458 / 4e9
    paths = channel.tr38901.TDL("A", 300e-9, 4e9, min_speed=speed, max_speed=speed)
    fading = channel.TimeChannel(paths, grid.bandwidth, grid.num_time_samples, return_channel=True)
    first_lag = channel.time_lag_discrete_time_channel(grid.bandwidth)[0]
    modulator = ofdm.OFDMModulator(16)
    demodulator = ofdm.OFDMDemodulator(64, first_lag, 16)

    def block_error_rate(frames: int, snr_db: float) -> float:
        variance = 10 ** (-snr_db / 10)
        message = torch.randint(2, (frames, 1, 1, 896)).float()
        received, taps = fading(modulator(mapper(encoder(message)).reshape(frames, 1, 1, 14, 64)), variance)
        # Sionna reads the taps at each block's first sample. Those in its middle suit a moving channel far better.
        gains = channel.time_to_ofdm_channel(taps.roll(-32, dims=-2), grid, first_lag).reshape(frames, 1, 1, -1)
        symbols = demodulator(received).reshape(frames, 1, 1, -1) / gains
        decided = decoder(demapper(symbols, variance / gains.abs() ** 2))
        return float((decided != message).any(dim=-1).float().mean())

    return block_error_rate


def main() -> None:
    torch.set_num_threads(1)
    config.seed = 0
    with torch.no_grad():
        run = link()
        found = {
            "decode": decode(Path(sys.argv[1])),
            "frame": least_seconds_each(lambda batch: run(batch, 7)),
            "bler": float(np.mean([run(32, 7) for _ in range(20)])),
        }
    print(json.dumps(found))


if __name__ == "__main__":
    main()
