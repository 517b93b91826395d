"""Draw reports/gallery again."""

from pathlib import Path

from exploring import visit

import lvsim

GALLERY = Path(__file__).parents[1] / "reports/gallery"
PICTURES = {  # the file's name: the study, and which of its figures
    "rabies": (lambda: lvsim.compare("rabies", seed=1, runs=5), "sizes"),
    "lattice": (lambda: lvsim.compare("lattice-coexistence", seed=1, runs=5), "lattice"),
}

if __name__ == "__main__":
    GALLERY.mkdir(parents=True, exist_ok=True)
    with visit("--seed", "1", height=745) as (page, _):
        page.wait_for_timeout(1000)
        page.screenshot(path=GALLERY / "explore.png")
    for name, (study, figure) in PICTURES.items():
        study().figures()[figure].savefig(GALLERY / f"{name}.png", dpi=130)
