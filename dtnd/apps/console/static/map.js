// The casualties on a canvas, over tiles if there are any and else over a grid of latitude and longitude.
"use strict";

const map = L.map("map", { preferCanvas: true, maxZoom: 21, zoomSnap: 0.5, attributionControl: false }).setView([0, 0], 2);

(() => {
  const RADIUS = 9, LABELLED_UP_TO = 60;
  const circle = Array.from({ length: 16 }, (_, at) => [Math.cos(at * Math.PI / 8) * 0.8, Math.sin(at * Math.PI / 8) * 0.8]);
  const arm = [[0, -0.35], [0.5, -0.85], [0.85, -0.5]];
  // Least urgent first, which is the order of drawing.
  const SHAPES = {
    black: [...arm, ...arm.map(([x, y]) => [-y, x]), ...arm.map(([x, y]) => [-x, -y]), ...arm.map(([x, y]) => [y, -x])],
    grey: [[-0.7, -0.7], [0.7, -0.7], [0.7, 0.7], [-0.7, 0.7]],
    green: circle,
    yellow: [[0, -1], [1, 0], [0, 1], [-1, 0]],
    unknown: [[-1, -0.8], [1, -0.8], [0, 1]],
    red: [[0, -1.1], [1.05, 0.8], [-1.05, 0.8]],
  };
  const style = getComputedStyle(document.documentElement);
  const container = map.getContainer(), focus = container.dataset.focus?.toLowerCase();
  const casualties = new Map();
  const canvas = L.DomUtil.create("canvas", "leaflet-zoom-hide", map.createPane("casualties"));
  const picked = L.circleMarker([0, 0], { radius: 6, color: "#0b57a4", interactive: false });
  let pointsVersion = 0, shown = [], isFollowing = true, hasTiles = false;

  function gridStep(degrees) {
    const power = 10 ** Math.floor(Math.log10(degrees));
    return power * [1, 2, 5, 10].find((factor) => power * factor >= degrees);
  }

  function drawGrid(pen, size) {
    const bounds = map.getBounds(), step = gridStep((bounds.getEast() - bounds.getWest()) * 90 / size.x);
    const label = (degrees) => `${degrees.toFixed(Math.max(0, -Math.floor(Math.log10(step))))}°`;
    pen.font = "11px sans-serif";
    for (const [from, to, isMeridian] of [[bounds.getWest(), bounds.getEast(), true], [bounds.getSouth(), bounds.getNorth(), false]]) {
      for (let line = Math.ceil(from / step); line * step < to; line++) {
        const at = map.latLngToContainerPoint(isMeridian ? [0, line * step] : [line * step, 0]);
        pen.fillStyle = "#d5dce3";
        pen.fillRect(...(isMeridian ? [at.x, 0, 1, size.y] : [0, at.y, size.x, 1]));
        pen.fillStyle = "#66737f";
        pen.textAlign = isMeridian ? "left" : "right";
        if (isMeridian || at.y > 28) pen.fillText(label(line * step), ...(isMeridian ? [at.x + 3, 12] : [size.x - 3, at.y - 3]));
      }
    }
  }

  // Stamping a ready-made picture is many times faster than filling thousands of paths.
  function stamp(colour, ratio) {
    const picture = Object.assign(document.createElement("canvas"), { width: 24 * ratio, height: 24 * ratio });
    const pen = picture.getContext("2d");
    pen.scale(ratio, ratio);
    for (const [x, y] of SHAPES[colour]) pen.lineTo(12 + x * RADIUS, 12 + y * RADIUS);
    pen.closePath();
    pen.fillStyle = style.getPropertyValue(`--${colour}`) || "#6b3fa0";
    pen.strokeStyle = colour === "yellow" ? "#4d3b00" : "#fff";
    pen.fill();
    pen.stroke();
    return picture;
  }

  function drawLabels(pen) {
    const taken = shown.map(({ at }) => L.bounds(at.subtract([7, 7]), at.add([7, 7])));
    Object.assign(pen, { font: "bold 11px sans-serif", textAlign: "left", fillStyle: "#15202b", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    for (const { tag, at } of [...shown].reverse()) {
      const width = pen.measureText(tag).width;
      const box = [11, -11 - width].map((x) => L.bounds(at.add([x, -6]), at.add([x + width, 6])))
        .find((each) => !taken.some((other) => other.overlaps(each)));
      if (!box) continue;
      taken.push(box);
      pen.strokeText(tag, box.min.x, at.y + 4);
      pen.fillText(tag, box.min.x, at.y + 4);
    }
  }

  function draw() {
    const size = map.getSize(), ratio = Math.ceil(devicePixelRatio), bounds = map.getBounds().pad(0.02);
    if (!size.x) return;
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    Object.assign(canvas, { width: size.x * ratio, height: size.y * ratio });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px`, pointerEvents: "none" });
    const pen = canvas.getContext("2d"), inView = [...casualties.values()].filter((each) => bounds.contains(each.place));
    pen.scale(ratio, ratio);
    if (!hasTiles) drawGrid(pen, size);
    shown = Object.keys(SHAPES).flatMap((colour) => {
      const picture = stamp(colour, ratio), these = inView.filter((each) => each.colour === colour);
      for (const each of these) {
        each.at = map.latLngToContainerPoint(each.place);
        pen.drawImage(picture, each.at.x - 12, each.at.y - 12, 24, 24);
      }
      return these;
    });
    if (shown.length <= LABELLED_UP_TO) drawLabels(pen);
    const ringed = shown.find((each) => each.tag.toLowerCase() === focus);
    if (ringed) {
      Object.assign(pen, { strokeStyle: "#0b57a4", lineWidth: 2 });
      pen.arc(ringed.at.x, ringed.at.y, 13, 0, 7);
      pen.stroke();
    }
    container.dataset.shown = shown.length;
  }

  function fit() {
    const places = casualties.has(focus) ? [casualties.get(focus).place] : [...casualties.values()].map((each) => each.place);
    if (!places.length && container.dataset.near) places.push(container.dataset.near.split(",").map(Number));
    if (places.length) map.fitBounds(places, { padding: [45, 45], maxZoom: 18, animate: false });
  }

  async function update() {
    const answer = await (await ask(`/map/points?after=${pointsVersion}`)).json();
    if (answer.version < pointsVersion) return;
    pointsVersion = answer.version;
    for (const [tag, colour, lat, lon] of answer.points) casualties.set(tag.toLowerCase(), { tag, colour, place: L.latLng(lat, lon) });
    if (!answer.points.length) return;
    if (isFollowing) fit();
    drawSoon();
  }

  async function addTiles() {
    const tiles = await (await ask("/map/tiles")).json();
    if (!tiles) return;
    const layer = L.tileLayer("/map/tiles/{z}/{x}/{y}", { maxNativeZoom: tiles.max, minZoom: tiles.min, maxZoom: 21 }).addTo(map);
    // Where the file has no tile, the grid stands in.
    layer.on("load", () => {
      hasTiles = !!container.querySelector(".leaflet-tile-loaded");
      drawSoon();
    });
    const credit = document.createElement("span");
    credit.textContent = tiles.credit;
    L.control.attribution({ prefix: false }).addAttribution(credit.innerHTML).addTo(map);
  }

  let frame = 0;
  function drawSoon() {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(draw);
  }

  // It takes a second press, so that a glove that brushes the map moves no casualty.
  function offerPosition(place) {
    const field = () => document.querySelector("input[name=at]"), { lat, lng } = place.wrap();
    if (!field() || Math.abs(lat) > 90) return;
    const position = `${lat.toFixed(6)},${lng.toFixed(6)}`;
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: `Use ${position}` });
    button.onclick = () => {
      field().value = position;
      field().dispatchEvent(new Event("input", { bubbles: true }));
      picked.setLatLng(place).addTo(map);
      map.closePopup();
    };
    map.openPopup(button, place);
  }

  const fitControl = L.control({ position: "topleft" });
  fitControl.onAdd = () => {
    const bar = L.DomUtil.create("div", "leaflet-bar"), button = L.DomUtil.create("button", "", bar);
    Object.assign(button, { type: "button", textContent: "Fit" });
    button.onclick = () => { isFollowing = true; fit(); };
    L.DomEvent.disableClickPropagation(bar);
    return bar;
  };
  fitControl.addTo(map);
  L.control.scale({ imperial: false }).addTo(map);
  map.getPane("casualties").style.zIndex = 450;
  map.on("move zoomend resize", drawSoon);
  map.on("click", ({ containerPoint, latlng }) => {
    const hit = shown.findLast((each) => each.at.distanceTo(containerPoint) < 1.6 * RADIUS);
    if (!hit) return offerPosition(latlng);
    const link = Object.assign(document.createElement("a"), { href: `/tag?id=${encodeURIComponent(hit.tag)}`, textContent: `${hit.tag}: ${hit.colour}` });
    map.openPopup(link, hit.place);
  });
  for (const name of ["pointerdown", "wheel", "keydown"]) container.addEventListener(name, () => { isFollowing = false; }, true);
  new ResizeObserver(() => {
    map.invalidateSize();
    if (isFollowing) fit();
  }).observe(container);
  document.addEventListener("redrawn", () => update().catch(() => showStale(true)));
  drawSoon();
  Promise.all([update(), addTiles()]).catch(() => showStale(true));
})();
