"""`rs-jax benchmark`: check the devices that JAX sees against the CPU, and time them."""

import platform
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from rs_jax.errors import InputError, unknown_name

if TYPE_CHECKING:
    from rs_jax.engine.result import Result

_PRECISIONS = ("float64", "float32")
_BLOCK_SIZES = {"cpu": (32, 128, 256), "other": (256, 1024, 4096)}
_ROW = "{:<9}{:>7}{:>9}{:>9}{:>13}{:>17}{:>11}  {}"
# Devices round differently, and a near-tie can send a replication another way.
_FEWEST_ALIKE = {"float64": 0.95, "float32": 0.0}


class Workload(NamedTuple):
    alternatives: int
    pilot: int
    steps: int


WORKLOADS = (Workload(9, 25, 1000), Workload(64, 80, 200))


def command(
    method: Annotated[str, typer.Option(metavar="NAME", help="The method to run.")] = "moment",
    replications: Annotated[
        int | None,
        typer.Option(min=2, help="[default: enough to fill every device at the largest block]"),
    ] = None,
    block_sizes: Annotated[
        list[int] | None,
        typer.Option("--block-size", min=1, help="Replications on a device at once. Repeatable."),
    ] = None,
    precisions: Annotated[
        list[str] | None,
        typer.Option("--precision", metavar="TYPE", help="float64 or float32.  [default: both]"),
    ] = None,
) -> None:
    """Check this machine's devices against its CPU, and time them. Exits with 1 if they differ."""
    import jax

    from rs_jax.cli.setup import configure_jax
    from rs_jax.engine.plan import threads_for
    from rs_jax.methods import as_method

    for precision in set(precisions or ()) - set(_PRECISIONS):
        raise unknown_name("precision", precision, _PRECISIONS)
    configure_jax()
    as_method(method)
    try:
        devices, cpus = jax.local_devices(), jax.local_devices(backend="cpu")
    except RuntimeError as error:
        raise InputError(
            f"JAX cannot start: {error} The check needs the CPU too, as in JAX_PLATFORMS=cuda,cpu."
        ) from None
    sizes = block_sizes or _BLOCK_SIZES["cpu" if devices == cpus else "other"]
    replications = replications or max(2, max(sizes) * len(devices) * threads_for(devices))
    print(_machine(devices), flush=True)
    sound = True
    for workload in WORKLOADS:
        print(
            f"\n{method}: {replications:,} replications of {workload.steps:,} steps on "
            f"{workload.alternatives} alternatives"
        )
        titles = "", "Block", "First, s", "Then, s", "Steps per s", "Cost", "As on CPU", ""
        print(_ROW.format(*titles).rstrip())
        for precision in precisions or _PRECISIONS:
            with jax.enable_x64(precision == "float64"):
                for row, agrees in _rows(method, workload, replications, sizes, devices, cpus):
                    print(
                        _ROW.format(precision, *row, "" if agrees else "DIFFERS").rstrip(),
                        flush=True,
                    )
                    sound &= agrees
    print(f"\nThe results {'agree with' if sound else 'DIFFER from'} the CPU's.")
    if not sound:
        raise typer.Exit(1)


def _machine(devices: Sequence[Any]) -> str:
    import jax
    import jaxlib

    from rs_jax import __version__, kernels
    from rs_jax.machine import usable_cores

    kinds = ", ".join(dict.fromkeys(device.device_kind for device in devices))
    runtime = " ".join(devices[0].client.platform_version.split())
    return (
        f"rs-jax {__version__}, JAX {jax.__version__}, jaxlib {jaxlib.__version__}, Python "
        f"{platform.python_version()}, {kernels.setting.value} kernels\n"
        f"{platform.platform()}, {usable_cores()} cores\n"
        f"Devices: {len(devices)} x {kinds} ({runtime})"
    )


def _rows(
    method: str, workload: Workload, count: int, sizes: Sequence[int], devices: Any, cpus: Any
) -> Iterator[tuple[list[str], bool]]:
    import jax

    from rs_jax.engine.simulate import simulate
    from rs_jax.problems import correlated_normal

    problem = correlated_normal(workload.alternatives)

    def timed(**where: Any) -> tuple["Result", float]:
        start = time.perf_counter()
        options: dict[str, Any] = {"steps": workload.steps, "pilot": workload.pilot, **where}
        key = jax.random.key(0)
        result = simulate(
            problem, method, key=key, replications=count, keep_curves=False, **options
        )
        return result, time.perf_counter() - start

    reference = timed(devices=cpus)[0]
    for size in sizes:
        result, first = timed(devices=devices, block_size=size)
        then = min(timed(devices=devices, block_size=size)[1] for _ in range(3))
        cost, error = (part[-1] for part in result.mean_opportunity_cost)
        alike, agrees = agreement(result, reference)
        speed = f"{result.samples_used.sum() / then:,.0f}"
        figures = f"{first:.2f}", f"{then:.3f}", speed, f"{cost:.4f} ± {error:.4f}", f"{alike:.1%}"
        yield [f"{size:,}", *figures], agrees


def agreement(result: "Result", reference: "Result") -> tuple[float, bool]:
    """The share of replications that sampled and picked alike, and whether the two runs agree."""
    from rs_jax.engine.result import estimate_mean

    same = (result.sample_counts == reference.sample_counts).all(axis=1)
    alike = float((same & (result.selected == reference.selected)).mean())
    gap, error = estimate_mean(result.final_opportunity_cost - reference.final_opportunity_cost)
    rounding = 1e-5 * float(reference.final_opportunity_cost.mean())
    fewest = _FEWEST_ALIKE[result.final_opportunity_cost.dtype.name]
    return alike, bool(alike >= fewest and abs(gap) <= 4 * error + rounding)
