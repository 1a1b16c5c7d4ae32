import dataclasses

import numpy as np
import pytest

from metapop.cli import main
from metapop.io.gis.overlays import read_polygons
from metapop.io.landscapes import read_source

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")


def boxes(lefts, size, **columns):
    left = 5e5 + np.array(lefts)
    return gpd.GeoDataFrame(
        columns, geometry=shapely.box(left, 7e6 - size, left + size, 7e6 + size), crs=3067
    )


def in_km(patches):
    source = read_source(patches)
    return dataclasses.replace(source, landscape=source.landscape.to_units(length="km"))


PARISHES = boxes([1900, -100], 1500, id=[1, 2], Name=["East", "West"])


@pytest.mark.parametrize("own", [3067, 3857, 4326])
@pytest.mark.parametrize("other", [3067, 32634, 4326])
def test_polygons_meet_the_patches_in_any_system(own, other):
    source = in_km(boxes([0, 1000, 2000, 5000], 10).to_crs(own))
    found = read_polygons(PARISHES.to_crs(other), source)
    assert found.index_of(source.landscape.xy).tolist() == [1, 1, 0, -1]
    assert (found.labels(), found.labels("id"), len(found.rings())) == (["East", "West"], ["1", "2"], 2)


def test_over_a_bare_landscape():
    land = in_km(boxes([0, 2000], 10)).landscape
    bounds = shapely.total_bounds(read_polygons(PARISHES, land).shapes)
    assert bounds == pytest.approx((499.9, 6998.5, 503.4, 7001.5))
    with pytest.raises(ValueError, match="is in degrees"):
        read_polygons(PARISHES.to_crs(4326), land)
    with pytest.raises(ValueError, match="nowhere near"):
        read_polygons(PARISHES.to_crs(3857), land)


def test_across_the_antimeridian():
    land = read_source({"lon": [179.5, -179.5, 0], "lat": [0, 0, 0], "area": [1, 1, 1]}).landscape
    jumping = gpd.GeoDataFrame(
        geometry=[shapely.Polygon([(179, -1), (-179, -1), (-179, 1), (179, 1)])], crs=4326
    )
    assert read_polygons(jumping, land).index_of(land.xy).tolist() == [0, 0, -1]


def test_advice_names_this_files_options(tmp_path, capsys):
    source = in_km(boxes([0], 10))
    PARISHES.to_file(path := tmp_path / "areas.gpkg", layer="parishes")
    PARISHES.set_geometry(PARISHES.boundary).to_file(path, layer="coast")
    assert main(["restore", "--example", "--budget", "1ha", "--within", str(path)]) == 2
    assert "--within-layer parishes" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r" layer='parishes'.* read_file .* groups=$"):
        read_polygons(path, source, keyword="groups")
    with pytest.raises(ValueError, match="holds no polygon"):
        read_polygons(path, source, layer="coast")
    assert len(read_polygons(path, source, layer="coast", lines=True).rings()) == 2


def test_unnamed_polygons_count_from_one_in_a_frame_as_in_a_file():
    assert read_polygons(PARISHES[["geometry"]], in_km(boxes([0], 10))).labels()[0] == "1"
