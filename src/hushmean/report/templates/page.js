// Zoom, drag and search for the network. The page reads in full without it.
const map = document.getElementById("map");
if (map) {
  const { width, height } = map.viewBox.baseVal;
  const [tools, query, found, ring] = ["tools", "query", "found", "ring"].map((id) =>
    document.getElementById(id));
  const marks = [...map.querySelectorAll("[data-name]")];
  const sized = ["stroke-width", "font-size", "r"].flatMap((key) =>
    [...map.querySelectorAll(`[${key}]`)].map((part) => [part, key, part.getAttribute(key)]));
  const within = (value, low, high) => Math.min(Math.max(value, low), high);
  let [zoom, x, y] = [1, width / 2, height / 2];

  const show = () => {
    const [w, h] = [width / zoom, height / zoom];
    [x, y] = [within(x, w / 2, width - w / 2), within(y, h / 2, height - h / 2)];
    map.setAttribute("viewBox", `${x - w / 2} ${y - h / 2} ${w} ${h}`);
  };
  const zoomTo = (wanted) => {
    zoom = within(wanted, 1, 32);
    // Marks grow more slowly than the gaps between them, so that a crowd comes apart.
    for (const [part, key, size] of sized) part.setAttribute(key, size / zoom ** 0.7);
    map.classList.toggle("zoomed", zoom > 1);
    show();
  };
  const select = (mark) => {
    ring.setAttribute("visibility", mark ? "visible" : "hidden");
    found.textContent = mark ? mark.textContent : query.value && "No such party is drawn.";
    if (!mark) return;
    const point = mark.getPointAtLength(0);
    ring.setAttribute("cx", point.x);
    ring.setAttribute("cy", point.y);
    return point;
  };

  for (const button of tools.querySelectorAll("button")) {
    button.addEventListener("click", () => zoomTo(zoom * button.value));
  }
  query.addEventListener("input", () => {
    const text = query.value.trim().toLowerCase();
    const name = (mark) => mark.dataset.name.toLowerCase();
    const point = select(text && (marks.find((mark) => name(mark) === text) ??
      marks.find((mark) => name(mark).includes(text))));
    if (!point) return;
    ({ x, y } = point);
    zoomTo(Math.max(zoom, Math.sqrt(marks.length / 200)));
  });
  map.addEventListener("click", ({ target }) => "name" in target.dataset && select(target));
  map.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (buttons !== 1) return;
    const scale = width / zoom / map.clientWidth;
    [x, y] = [x - movementX * scale, y - movementY * scale];
    show();
  });
  tools.hidden = false;
}
