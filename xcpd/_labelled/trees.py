"""Segmenting a DataTree, node by node."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np
import xarray as xr

from xcpd._core.arguments import as_names, suggestion
from xcpd._engine.caller import warn_caller
from xcpd._engine.options import Options
from xcpd._engine.outputs import OUTPUTS
from xcpd._engine.settings import as_cost
from xcpd._labelled.axis import Axis
from xcpd._labelled.channels import left_out, measured_along
from xcpd._labelled.nodes import NodeJob, naming_node, nodes_of
from xcpd._labelled.request import Request
from xcpd._labelled.result import BREAKPOINT, INPUT_CHANNEL, with_labels

Results = dict[PurePosixPath, xr.Dataset]


def segment_tree(tree: xr.DataTree, dim: Hashable, options: Options) -> xr.DataTree:
    """Every node is checked before any is searched."""
    requests = _requests(tree, dim, options)
    results: Results = {}
    for path, request in requests.items():
        with naming_node(path):
            results[path] = _segment(path, request)
    # A tree requires that a node's dimensions agree with those of the nodes above it.
    for family in _families(results):
        width = max(results[path].sizes[BREAKPOINT] for path in family)
        for path in [path for path in family if results[path].sizes[BREAKPOINT] < width]:
            if requests[path].archive.lazy:
                results[path] = _segment(path, replace(requests[path], width=width))
            else:
                results[path] = _padded(results[path], requests[path].axes, width)
        results |= _with_same_channels({path: results[path] for path in family})
    nodes = {
        str(path): results[path] if path in results else _coords_in_use(node, path, results)
        for path, node in nodes_of(tree)
    }
    return xr.DataTree.from_dict(nodes, name=tree.name)


def _segment(path: PurePosixPath, request: Request) -> xr.Dataset:
    return request.segment(NodeJob(**vars(request.job()), path=path))


def _families(results: Results) -> list[list[PurePosixPath]]:
    """The paths, grouped by the highest result above them."""
    by_top = defaultdict(list)
    for path in results:
        top = next(above for above in [*reversed(path.parents), path] if above in results)
        by_top[top].append(path)
    return list(by_top.values())


def _requests(tree: xr.DataTree, dim: Hashable, options: Options) -> dict[PurePosixPath, Request]:
    """One for each node that has something to segment."""
    datasets = {path: _dataset_of(node, options) for path, node in nodes_of(tree)}
    options = _with_known_names(options, list(datasets.values()), dim)
    by_node = {path: _options_for(dataset, dim, options) for path, dataset in datasets.items()}
    if not any(by_node.values()):
        raise ValueError(f"no node of the tree has a numeric variable along {dim!r} to segment")
    requests = {}
    for path, own in by_node.items():
        with naming_node(path):
            if own is not None:
                requests[path] = Request.of(datasets[path], dim, own)
            elif options.variables is None:
                for reason in left_out(datasets[path], dim, options):
                    warn_caller(reason)
    return requests


def _dataset_of(node: xr.DataTree, options: Options) -> xr.Dataset:
    """A node inherits only indexes. Any other coordinate that is named is fetched from above."""
    dataset = node.to_dataset()
    covariates = as_cost(options.cost).traits(len(dataset) or 1).covariates
    for name in (options.times, options.weights, *covariates):
        if not isinstance(name, str) or name in dataset.variables:
            continue
        if holders := [above for above in node.parents if name in above.coords]:
            dataset = dataset.assign_coords({name: holders[0].coords[name].variable})
    return dataset


def _with_known_names(options: Options, datasets: list[xr.Dataset], dim: Hashable) -> Options:
    """A name may be absent from some nodes. If it is absent from all, it is a mistake."""
    dims = dict.fromkeys(d for dataset in datasets for d in dataset.dims)
    if not isinstance(dim, Hashable) or dim not in dims:
        raise ValueError(
            f"no node has the dimension {dim!r}; name the one to cut with dim=: "
            + suggestion(dim, dims)
        )
    along = dict.fromkeys(name for dataset in datasets for name in _along(dataset, dim))
    variables = None if options.variables is None else as_names(options.variables)
    channel_dims = None if options.channel_dims is None else as_names(options.channel_dims)
    for name in variables or ():
        if name not in along:
            raise ValueError(
                f"no node has a variable {name!r} along {dim!r}: {suggestion(name, along)}"
            )
    for name in channel_dims or ():
        if name not in dims:
            raise ValueError(f"no node has the dimension {name!r}: {suggestion(name, dims)}")
    return replace(options, variables=variables, channel_dims=channel_dims)


def _options_for(dataset: xr.Dataset, dim: Hashable, options: Options) -> Options | None:
    """The options with only the names that this node has. None if it has nothing to segment."""
    if options.variables is None:
        names = measured_along(dataset, dim, options)
    else:
        wanted = as_names(options.variables)
        names = [name for name in wanted if name in _along(dataset, dim)]
        covariates = as_cost(options.cost).traits(len(wanted)).covariates
        # Covariates that are known by their place would shift if a variable were left out.
        if all(isinstance(covariate, str) for covariate in covariates):
            options = replace(options, variables=names)
    if options.channel_dims is not None:
        dims = {d for name in names for d in dataset[name].dims}
        joint = [d for d in as_names(options.channel_dims) if d in dims]
        options = replace(options, channel_dims=joint)
    return options if names else None


def _along(dataset: xr.Dataset, dim: Hashable) -> list[Hashable]:
    return [name for name, variable in dataset.data_vars.items() if dim in variable.dims]


def _padded(result: xr.Dataset, axes: tuple[Axis, ...], width: int) -> xr.Dataset:
    """A result in memory, with room for so many breakpoints."""
    padding = {BREAKPOINT: (0, width - result.sizes[BREAKPOINT])}
    variables = {
        name: variable.pad(padding, constant_values=output.fill, keep_attrs=True)
        if BREAKPOINT in variable.dims
        else variable
        for name, output in OUTPUTS.items()
        if (variable := result.variables.get(name)) is not None
    }
    wider = xr.Dataset(variables, result.drop_dims(BREAKPOINT).coords, result.attrs)
    return with_labels(wider, axes, {})


def _with_same_channels(results: Results) -> Results:
    """With evidence, a node has a share of NaN for each channel that only the others have."""
    lists = [each[INPUT_CHANNEL].values for each in results.values() if INPUT_CHANNEL in each.dims]
    if len(lists) < 2:
        return results
    channels = np.array(list(dict.fromkeys(np.concatenate(lists))), object)
    return {path: each.reindex({INPUT_CHANNEL: channels}) for path, each in results.items()}


def _coords_in_use(node: xr.DataTree, path: PurePosixPath, results: Results) -> xr.Dataset:
    """All that a skipped node keeps: its indexes, where a result below it inherits them."""
    below = [results[path / own] for own, _ in node.subtree_with_keys if path / own in results]
    coords = node.to_dataset().coords.to_dataset()
    used = {name for result in below for name in result.xindexes if name in coords.xindexes}
    return coords.drop_vars([name for name in coords.variables if name not in used]).drop_encoding()
