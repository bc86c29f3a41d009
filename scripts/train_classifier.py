"""Train depth classifiers on a bank: .venv/bin/python scripts/train_classifier.py BANK_DIR --out DIR"""

import sys

from ensemble.cli.main import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
