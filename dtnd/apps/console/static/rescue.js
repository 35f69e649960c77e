// Each team's next trip, as a named line on the map.
"use strict";

(() => {
  const layer = L.layerGroup().addTo(map);
  const label = (text) => Object.assign(document.createElement("span"), { textContent: text });
  let shown = "";

  function draw() {
    const source = document.getElementById("lines");
    if (source.innerHTML === shown) return;
    shown = source.innerHTML;
    layer.clearLayers();
    for (const element of source.children) {
      const { team, points } = JSON.parse(element.dataset.line);
      L.circleMarker(points[0], { radius: 7, color: "#14283c", fillColor: "#fff", fillOpacity: 1 }).bindTooltip(label("Drop-off")).addTo(layer);
      if (points.length < 3) continue;
      L.polyline(points, { color: "#0b57a4", weight: 2, interactive: false }).addTo(layer).bringToBack();
      L.tooltip({ permanent: true, direction: "bottom", offset: [0, 4], pane: "overlayPane", className: "team" }).setLatLng(points[1]).setContent(label(team)).addTo(layer);
    }
  }

  document.addEventListener("redrawn", draw);
  draw();
})();
