"""Fill in the votes that legislators missed.

    python examples/training/two_mode_votes.py

The data are made up: legislators and bills lie in a plane, and a legislator tends to vote for the
bills on their side. For real votes, pass a table of legislator, bill and sign to
`torchsponge predict FILE --two-mode`.
"""

import torch
from sklearn.metrics import roc_auc_score

import torchsponge as ts


def main(legislators: int = 100, bills: int = 400) -> dict[str, float]:
    generator = torch.Generator().manual_seed(0)
    members, motions = (torch.randn(n, 2, generator=generator) for n in (legislators, bills))
    votes = 2 * torch.bernoulli((3 * members @ motions.T).sigmoid(), generator=generator) - 1
    is_cast = torch.rand(votes.shape, generator=generator) < 0.2
    cast, missed = is_cast.nonzero().T, (~is_cast).nonzero().T

    scores = {}
    for name, dim in (("with the embedding", 8), ("without", 0)):
        # Legislator 3 and bill 3 are two nodes.
        model = ts.SignPredictor(two_mode=True, dim=dim).fit(cast, votes[is_cast])
        scores[name] = roc_auc_score(votes[~is_cast], model.predict_proba(missed))
        print(f"AUC on the missed votes, {name}: {scores[name]:.3f}")
    return scores


if __name__ == "__main__":
    main()
