"""A torch device, "sim", that computes on the CPU and refuses what CUDA refuses.

That is tensors of two devices in one operation, a generator of another device, a bare `.numpy()`,
products of integers, a sort of booleans, and what has no deterministic kernel. It also refuses what
would stall a GPU or break a CUDA graph, and its unordered sums vary in the last digit.

`install` uses private parts of torch, and can't be undone. So call it only in a process of its own.
"""

import sys
from collections import Counter
from contextlib import nullcontext

import torch
from torch.utils._mode_utils import no_dispatch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

NAME = "sim"
_HOST = torch.device("cpu")
_HostGenerator, _host_csr = torch.Generator, torch.sparse_csr_tensor

_TRANSFERS = {"copy", "_to_copy", "_has_compatible_shallow_copy_type"}
# These take their indices from the host too.
_INDEXING = {"index", "index_put", "_index_put_impl", "_unsafe_index", "_unsafe_index_put"}
# These, and all pointwise operations, take a host tensor without dimensions as a number.
_TAKING_NUMBERS = {"fill", "masked_fill", "index_fill", "where", *_INDEXING}
_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "addmv", "baddbmm", "addbmm", "matmul"}
_SUMS_AT_INDICES = {"index_add", "scatter_add"}
_FACTORIZATIONS, _TINY = {"linalg_eigh", "_linalg_eigh", "linalg_qr"}, 128
_ROUNDING = _HostGenerator().manual_seed(0)
operations = Counter()  # How often each has run on the device.


class Simulated(torch.Tensor):
    """Claims to be on the device, and holds its numbers in `host`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"dispatch_layout": True}
        if host.layout == torch.strided:
            layout = {"strides": host.stride(), "storage_offset": host.storage_offset()}
        tensor = cls._make_wrapper_subclass(
            cls, host.shape, dtype=host.dtype, device=torch.device(NAME, 0), **layout
        )
        tensor.host = host
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})

    def numpy(self, *, force=False):
        if force:
            return self.host.detach().numpy().copy()
        raise TypeError(f"can't convert a {NAME} tensor to numpy. Use Tensor.cpu() first.")

    def tolist(self):
        return self.host.tolist()

    def __repr__(self):
        return f"{self.host!r} on {NAME}"

    def __format__(self, spec):
        return format(self.host, spec)

    def __reduce_ex__(self, protocol):
        return Simulated, (self.host,)

    def __deepcopy__(self, memo):
        twin = Simulated(self.host.clone()).requires_grad_(self.requires_grad)
        vars(twin).update(vars(self) | {"host": twin.host})
        return twin


class Generator(_HostGenerator):
    # By their C objects, since dispatch wraps those anew. Keeping them keeps the addresses unique.
    simulated = {}

    def __new__(cls, device="cpu"):
        generator = super().__new__(cls, "cpu")
        if torch.device(device).type == NAME:
            cls.simulated[generator._cdata] = generator
        return generator

    def __init__(self, device="cpu"):
        pass

    def manual_seed(self, seed):
        """As on CUDA, a seed gives other numbers than it does on the host."""
        return super().manual_seed(seed + 1000 * (self._cdata in self.simulated))

    @property
    def device(self):
        return torch.device(NAME, 0) if self._cdata in self.simulated else _HOST


class _Factories(TorchDispatchMode):
    """Catches the operations that name the device, and have no tensor to dispatch on."""

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # That would slow every call.

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})


def install():
    from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

    _setup_privateuseone_for_python_backend(NAME)
    backend = getattr(torch, NAME)
    backend.get_amp_supported_dtype = lambda: [torch.float16, torch.bfloat16]
    backend.get_rng_state = lambda *_: torch.get_rng_state()
    backend.set_rng_state = lambda *_: None
    backend.device = lambda *_: nullcontext()
    torch.Generator, torch.sparse_csr_tensor = Generator, _sparse_csr_tensor
    torch._C._set_only_lift_cpu_tensors(True)  # Then torch.tensor(device=...) is dispatched.
    torch.autograd.set_multithreading_enabled(False)  # The mode below belongs to this thread.
    # CUDA's tensors are no subclass, for which torch.lobpcg would hand itself over to our mode.
    torch._lobpcg.has_torch_function = lambda _: False
    _Factories().__enter__()


def only_for(device):
    """Spares work on the CPU the cost of being watched."""
    return nullcontext() if device.type == NAME else _disable_current_modes()


def _sparse_csr_tensor(*args, **kwargs):
    kinds = {isinstance(each, Simulated) for each in args if isinstance(each, torch.Tensor)}
    if len(kinds) > 1:
        raise RuntimeError("sparse_csr_tensor: expected all tensors on one device")
    if True not in kinds:
        return _host_csr(*args, **kwargs)
    return Simulated(_host_csr(*_each(_unwrapped, args), **kwargs | {"device": _HOST}))


def _dispatch(operation, args, kwargs):
    if operation is torch.ops.prim.layout.default:
        return args[0].host.layout
    if operation.namespace == "torchsponge":  # Its kernel is Python, whose steps are to be watched.
        if torch.Tag.cudagraph_unsafe not in operation.tags:
            raise RuntimeError(f"{operation} waits for the device, but a CUDA graph may capture it")
        with _Factories():
            return operation._op_dk(torch._C.DispatchKey.CompositeExplicitAutograd, *args, **kwargs)
    leaves = []
    _each(leaves.append, (args, tuple(kwargs.values())))
    simulated = {id(each.host): each for each in leaves if isinstance(each, Simulated)}
    named = kwargs.get("device")
    gives_simulated = bool(simulated) if named is None else named.type == NAME
    for each in leaves:
        if (
            isinstance(each, _HostGenerator)
            and (each._cdata in Generator.simulated) != gives_simulated
        ):
            raise RuntimeError(f"{operation}: the generator is on another device")
    if not (simulated or gives_simulated):
        return operation(*args, **kwargs)

    name = operation.overloadpacket.__name__.rstrip("_")
    if name in ("to", "type_as") or (
        torch.is_inference_mode_enabled() and operation._can_decompose()
    ):
        with _Factories():
            return operation.decompose(*args, **kwargs)
    if name not in _TRANSFERS and not name.endswith("_like"):
        _refuse_nondeterministic(operation, name, args, kwargs)
        _refuse_as_cuda(operation, name, args, [t for t in leaves if isinstance(t, torch.Tensor)])
    on_host = {key: _each(_unwrapped, value) for key, value in kwargs.items()}
    result = operation(*_each(_unwrapped, args), **on_host)
    operations[name] += not operation.is_view
    if _sums_in_any_order(name, leaves):
        _round_anew(result)
    if name == "copy":
        return args[0]
    written = simulated if operation._schema.is_mutable else {}
    return _each(lambda each: _wrapped(each, written), result) if gives_simulated else result


def _refuse_as_cuda(operation, name, args, tensors):
    indices = args[1] if name in _INDEXING and isinstance(args[0], Simulated) else ()
    takes_numbers = name in _TAKING_NUMBERS or torch.Tag.pointwise in operation.tags
    for tensor in tensors:
        if isinstance(tensor, Simulated) or any(tensor is index for index in indices):
            continue
        is_written = operation._schema.is_mutable and tensor is args[0]
        if tensor.ndim or is_written or not takes_numbers:
            raise RuntimeError(f"{operation}: expected all tensors on one device")
    if name in _PRODUCTS and not tensors[-1].is_floating_point():
        raise RuntimeError(f"{operation} has no kernel for {tensors[-1].dtype}")
    if name in ("sort", "argsort", "topk") and args[0].dtype == torch.bool:
        raise RuntimeError(f"{operation} has no kernel for booleans in torch 2.5")
    is_tiny = name in _FACTORIZATIONS and args[0].ndim == 2 and max(args[0].shape) <= _TINY
    if is_tiny and _caller().startswith("torchsponge.linalg.solvers"):
        raise RuntimeError(f"{operation} of a tiny matrix would stall the device at every step")


def _refuse_nondeterministic(operation, name, args, kwargs):
    """As CUDA does under `use_deterministic_algorithms(True)`."""
    has_axis_or_weights = len(args) > 1 and args[1] is not None
    if (
        name in ("kthvalue", "histc")
        or (name in ("median", "nanmedian", "bincount") and has_axis_or_weights)
        or (name == "cumsum" and (kwargs.get("dtype") or args[0].dtype).is_floating_point)
    ):
        raise RuntimeError(f"{operation} has no deterministic kernel")


def _caller():
    """The innermost module on the stack that is ours or `torch.lobpcg`'s."""
    frame = sys._getframe()
    while frame:
        name = frame.f_globals.get("__name__", "")
        # That mode only passes the calls of torch.lobpcg on.
        is_passing = frame.f_code.co_name == "__torch_function__"
        if name.startswith(("torchsponge", "torch._l")) and not is_passing:
            return name
        frame = frame.f_back
    return ""


def _sums_in_any_order(name, arguments):
    layouts = {each.host.layout for each in arguments if isinstance(each, Simulated)}
    return name in _SUMS_AT_INDICES or (name in _PRODUCTS and layouts != {torch.strided})


def _round_anew(sums):
    """Move some by a unit in the last place. Whole numbers add up exactly in any order."""
    if sums.is_floating_point() and sums.layout == torch.strided:
        steps = torch.randint(-1, 2, sums.shape, generator=_ROUNDING, device=_HOST)
        sums.add_(sums * steps * (sums.frac() != 0), alpha=torch.finfo(sums.dtype).eps / 2)


def _each(function, value):
    if isinstance(value, list | tuple):
        parts = [_each(function, part) for part in value]
        return parts if isinstance(value, list) else tuple(parts)
    return function(value)


def _unwrapped(value):
    if isinstance(value, Simulated):
        return value.host
    return _HOST if isinstance(value, torch.device) else value


def _wrapped(value, written):
    if not isinstance(value, torch.Tensor):
        return value
    if (tensor := written.get(id(value))) is None:
        return Simulated(value)
    is_strided = value.layout == torch.strided
    if is_strided and (tensor.shape, tensor.stride()) != (value.shape, value.stride()):
        # An operation such as squeeze_ has reshaped the host, and the wrapper must follow.
        with no_dispatch():
            earlier = torch._C._meta_in_tls_dispatch_include()
            torch._C._set_meta_in_tls_dispatch_include(True)
            torch._functionalize_unsafe_set(tensor, Simulated(value))
            torch._C._set_meta_in_tls_dispatch_include(earlier)
    return tensor
