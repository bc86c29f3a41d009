// All events with the stations, wells and horizons, in km.
function drawOverview({ box, events, stations, wells, horizons }) {
  const at = ([x, y, z]) => ({ type: "scatter3d", x, y, z });
  const along = (axis) => events.points[axis].flatMap((value, row) => [-1, 1, null].map((end) => end && value + end * events.half_axes[axis][row]));
  const traces = [
    { ...at(events.points), name: "Events", mode: "markers", marker: { size: events.rows.length < 150 ? 3 : 1.8, color: BLUE }, text: events.rows.map((row) => literal(data.rows[row][0])), hoverinfo: "text" },
    { ...at([0, 1, 2].map(along)), name: "Longest axes of the ellipsoids", mode: "lines", line: { color: "#56B4E9", width: 2 }, hoverinfo: "skip", visible: events.rows.length < 150 || "legendonly" },
    { ...at(stations.points), name: "Stations", mode: "markers", marker: { size: 4, color: "black", symbol: "diamond" }, text: stations.names.map(literal), hoverinfo: "text" },
    ...wells.map(([name, path]) => ({ ...at(path), name: literal(name), mode: "lines", line: { color: VERMILION, width: 5 }, hoverinfo: "name" })),
    ...horizons.tops.map(([name, z, shown]) => ({
      type: "surface", x: horizons.east, y: horizons.north, z, name: `Top of ${literal(name)}`, showlegend: true, showscale: false,
      opacity: 0.25, colorscale: [[0, "#888"], [1, "#888"]], hoverinfo: "skip", visible: shown || "legendonly",
    })),
  ];
  const [x, y, z] = box.map(([low, high]) => high - low);
  const longest = Math.max(x, y, z) / 1.5;
  const scene = {
    xaxis: titled("East (km)", { range: box[0], nticks: 6, tickformat: "~f" }),
    yaxis: titled("North (km)", { range: box[1], nticks: 6, tickformat: "~f" }),
    zaxis: titled("Depth (km)", { range: [...box[2]].reverse(), nticks: 6 }),
    aspectratio: { x: x / longest, y: y / longest, z: z / longest },
    camera: { eye: { x: 0.9, y: -2.4, z: 0.7 }, center: { z: -0.15 } },
  };
  Plotly.react("overview", traces, layout({ scene, height: 520, margin: { l: 0, r: 0, t: 0, b: 0 }, legend: { y: 0.5 } }), CONFIG);
  element("overview").on("plotly_click", ({ points: [point] }) => {
    if (point.curveNumber === 0) setTimeout(() => choose(events.rows[point.pointNumber]));
  });
}

drawOverview(data.overview);
