"""A first analysis: survival by time, recapture by sex, and abundance.

With no argument it runs on simulated data. Otherwise give a file of capture histories:

    python examples/quickstart.py dipper.inp
"""

import argparse
import sys

import pandas as pd

import crformula as crf


def simulated() -> crf.Captures:
    print("These data are SIMULATED. Give a file as the argument to use your own.\n")
    truth = {"phi": [0.7, 0.45, 0.5, 0.65, 0.6, 0.6], "p": {"sex == 'M'": 0.85, "sex == 'F'": 0.75}}
    return crf.simulate(crf.cjs, truth, [50] * 7, n_occasions=7, animals=pd.DataFrame({"sex": ["M", "F"]}), seed=1)


def from_file(path: str, groups: list[str]) -> crf.Captures:
    try:
        return crf.read(path)
    except crf.DataError as error:
        if "groups=" not in str(error):
            raise
    # A MARK file does not say what its count columns are.
    data = crf.read(path, groups={"sex": groups})
    print(f"Taking the count columns of {path} to be sex = {', '.join(groups)}. --groups changes that.\n")
    return data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", help="a MARK .inp file, or a table of histories")
    parser.add_argument("--groups", nargs="+", default=["M", "F"], help="the sexes of a MARK file's count columns")
    parser.add_argument("--formulas", help="by default 'phi ~ time; p ~ sex', or 'p ~ 1' if there is no column sex")
    args = parser.parse_args()
    try:
        data = from_file(args.file, args.groups) if args.file else simulated()
        formulas = args.formulas or f"phi ~ time; p ~ {'sex' if 'sex' in data.to_frame() else 1}"
        print(crf.cjs(formulas, data).fit().summary())
    except (crf.DataError, crf.FormulaError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
