"""A small synthetic site for waveforms."""

from tests.studies import stamp, write_uniform_study

WAVES = """
[waveforms]
sources = "sources.csv"
duration_s = 6
sampling_rate_hz = 25
moment_rate = { kind = "ricker", frequency_hz = 2 }

[bank]
origins = 30
east_m = [200, 500]
north_m = [200, 500]
depth_m = [1000, 4000]
tensors_per_origin = 12
scatter_draws = 20
models = 1
"""


DEPTHS_M = (1400, 2500, 3600)


def write_site(folder, **options):
    """Three stations over a low-velocity zone from 2000 to 3000 m, and a source above, within and below it."""
    study, corner_m = write_uniform_study(folder, events=3, **options), options.get("corner_m", (0, 0))
    study.drop("picks", "events", "differential_times")
    study.write("study.toml", study.read("study.toml").replace("0.03", "0.01") + WAVES)
    study.write("stations.csv", "".join(study.read("stations.csv").splitlines(True)[row] for row in (0, 1, 3, 6)))
    study.write(
        "velocity.csv",
        "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2300,2400\n600,5600,3100,2700\n2000,4200,2400,2500\n3000,6200,3500,2700\n",
    )
    rows = (
        f"{name},{corner_m[0] + 330},{corner_m[1] + 370},{depth_m},{stamp(time_s)},30,60,70,1e12\n"
        for name, depth_m, time_s in zip(("a", "../b", "c"), DEPTHS_M, study.origins_s, strict=True)
    )
    study.write(
        "sources.csv",
        "source_id,east_m,north_m,depth_m,origin_time,strike_deg,dip_deg,rake_deg,moment_n_m\n" + "".join(rows),
    )
    return study
