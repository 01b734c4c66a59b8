"""The search for polarized communities: opposed camps, among bystanders."""

from torchsponge.algorithms.camps.neutrality import camp_posterior, sign_dispersion
from torchsponge.algorithms.camps.polarity import Camps, least_camp, most_polarized

__all__ = ["Camps", "camp_posterior", "least_camp", "most_polarized", "sign_dispersion"]
