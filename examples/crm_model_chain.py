"""The paper's model chain on DLR's Common Research Model: python crm_model_chain.py MODEL.mat"""

import argparse

import numpy as np
from crm_plant import crm_plant

import tangentia as tg

BAND = (0.01, 1000.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="C2_M0_86_9100m.mat; crm_plant.py says where to get it")
    plant = crm_plant(parser.parse_args().model)
    chain = tg.Pipeline(
        [
            tg.Step("realise", "loewner", band=BAND),
            tg.Step("stabilise", "kohler"),
            # The outputs mix degrees with 10⁷ N·m, so each is weighed by its own peak.
            tg.Step("reduce", "fl-istia", order=30, band=(0, 60), scale_channels=True),
        ]
    )
    result = chain.run(plant)
    print(plant, result, sep="\n")

    unseen = 10 ** np.random.default_rng(0).uniform(*np.log10(BAND), 5000)
    exact = plant.response(unseen)
    peaks = np.abs(exact).max(axis=(0, 2))[:, None]
    error = (np.abs(result.steps[1].system.response(unseen) - exact) / peaks).max()
    print(f"stable full-order model on {len(unseen)} unseen frequencies: error {error:.2e} of the peak")


if __name__ == "__main__":
    main()
