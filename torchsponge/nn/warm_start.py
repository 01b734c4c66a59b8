"""The basis that `warm_start` carries from call to call."""

from copy import deepcopy
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsponge.diagnostics import warn
from torchsponge.linalg import is_exporting
from torchsponge.nn.lost_basis import REMEDY
from torchsponge.nn.memo import memory_of
from torchsponge.nn.tracing import lasting

_BASIS_KEY = "basis"


class KeepsBasis(nn.Module):
    """The part of a layer that holds the basis in which later layers are trained.

    Its size is known only after a call, so it can't be a buffer, and is saved and moved by hand.
    """

    warm_start: bool
    steady: bool
    _key: Tensor
    _basis: Tensor | None
    _basis_is_trained: bool
    _basis_had_no_grad = False

    def _set_basis(self, basis: Tensor | None, is_trained: bool) -> None:
        self._basis, self._basis_is_trained, self._basis_had_no_grad = basis, is_trained, False

    def _previous_basis(self) -> Tensor | None:
        # One from inference mode would crash compiled code, which saves it for the backward pass.
        is_compiled = torch.compiler.is_compiling() and not is_exporting()
        is_unsafe = is_compiled and self._basis_had_no_grad and torch.is_grad_enabled()
        return self._basis if self.warm_start and not is_unsafe else None

    def _keep_basis(self, basis: Tensor, is_training: bool) -> None:
        """A validation pass must not replace the basis of the training steps."""
        kept = lasting(basis)
        if kept is not None and (is_training or not self._basis_is_trained):
            self._set_basis(kept, is_training)
            self._basis_had_no_grad = not torch.is_grad_enabled()

    def _apply(self, fn: Any, recurse: bool = True) -> Self:
        if self._basis is not None:
            self._basis = self._basis.to(fn(self._basis[:0]).device)
        return super()._apply(fn, recurse)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self.steady:
            return
        if self._basis is not None:
            destination[prefix + _BASIS_KEY] = self._basis
        elif self.warm_start and not torch.compiler.is_compiling():
            warn(
                "This state dict has no basis, since warm_start makes one only in its first call. "
                "If you average or load into its keys, as torch.distributed.checkpoint does, a "
                f"trained model's basis is lost. {REMEDY}"
            )

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        basis = state_dict.pop(prefix + _BASIS_KEY, None)
        with torch.inference_mode(False):
            self._set_basis(None if basis is None else basis.detach().clone(), basis is not None)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy that goes on to average this layer's model must notice if the basis moves on."""
        copied = memo[id(self)] = object.__new__(type(self))
        copied.__setstate__(deepcopy(nn.Module.__getstate__(self), memo))
        memory_of(copied._key).warm.original = memory_of(self._key).warm
        return copied

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1 did not record whether its basis was trained.
        super().__setstate__({"_basis_is_trained": state["_basis"] is not None, **state})
