// Reads the chunks that strips.py packs, and finds rows in them.

const MISSING = -(2 ** 31);
const NEEDS_DOUBLES = ["place_m", "latitude_deg", "longitude_deg"];

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

function unpackColumn(chunk, column, width, into) {
  const head = new DataView(chunk);
  const offset = head.getFloat64(8 * column, true);
  const step = head.getFloat64(8 * (width + column), true);
  const count = into.length;
  const planes = new Uint8Array(chunk, 16 * width + 4 * count * column);
  for (let i = 0, slope = 0, whole = 0; i < count; i++) {
    const zigzag = planes[i] | (planes[count + i] << 8) | (planes[2 * count + i] << 16) | (planes[3 * count + i] << 24);
    slope = (slope + ((zigzag >>> 1) ^ -(zigzag & 1))) | 0;
    whole = (whole + slope) | 0;
    into[i] = whole === MISSING ? NaN : offset + whole * step;
  }
}

// A map from names to arrays.
async function readColumns(text, names) {
  const chunks = await Promise.all(text.split("\n").filter(Boolean).map(inflate));
  const counts = chunks.map((chunk) => (chunk.byteLength / names.length - 16) / 4);
  const total = counts.reduce((sum, count) => sum + count, 0);
  return new Map(names.map((name, column) => {
    const values = new (!column || NEEDS_DOUBLES.includes(name) ? Float64Array : Float32Array)(total);
    let start = 0;
    chunks.forEach((chunk, i) => unpackColumn(chunk, column, names.length, values.subarray(start, (start += counts[i]))));
    return [name, values];
  }));
}

// The index of the first value that is not below `x`.
function bisect(rising, x) {
  let low = 0;
  for (let high = rising.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (rising[middle] < x) low = middle + 1;
    else high = middle;
  }
  return low;
}

function nearest(rising, x) {
  const after = Math.min(bisect(rising, x), rising.length - 1);
  return after && x - rising[after - 1] < rising[after] - x ? after - 1 : after;
}

// Chainage at every row, carried on by the path where it is not known. Null if the vehicle turned or it jumps back.
function steadyChainage(path, place) {
  const first = place.findIndex(Number.isFinite);
  const sign = Math.sign(place.findLast(Number.isFinite) - place[first]);
  if (!sign) return null;
  const filled = place.slice();
  for (let i = 0, known = first; i < place.length; i++) {
    if (Number.isFinite(place[i])) known = i;
    else filled[i] = place[known] + sign * (path[i] - path[known]);
    if (i && sign * (filled[i] - filled[i - 1]) < 0) return null;
  }
  return filled;
}

// A monitor's rows by rising `x`, which is the chainage where that can be, and otherwise their own axis.
class Rows {
  // With a `leader`, these are coarser rows of the same run, drawn on its axis.
  constructor(columns, axis, leader = null) {
    const [[name, own]] = columns;
    const chainage = name === "distance_m" && columns.has("place_m") && steadyChainage(own, columns.get("place_m"));
    this.columns = columns;
    this.axis = leader?.axis ?? (chainage ? { title: "chainage", unit: "m", origin: 0 } : axis);
    this.own = own.slice();
    this.x = leader ? own.map((at) => leader.xOf(at)) : chainage || own.map((value) => value - axis.origin);
    this.reversed = this.x[0] > this.x.at(-1);
    if (this.reversed) for (const values of [this.x, ...columns.values()]) values.reverse();
    this.spacing = (this.x.at(-1) - this.x[0]) / this.x.length;
  }

  // Where a value of the rows' own axis is drawn.
  xOf(at) {
    const row = nearest(this.own, at);
    const beyond = at - this.own[row];
    return this.reversed ? this.x.at(-1 - row) - beyond : this.x[row] + beyond;
  }

  // From the first row to before the last: those in the range, and one more at each end.
  within([from, to]) {
    return [Math.max(bisect(this.x, from) - 1, 0), Math.min(bisect(this.x, to) + 1, this.x.length)];
  }

  // The x at which the vehicle came nearest to a chainage.
  xAtChainage(placeM) {
    const place = this.columns.get("place_m");
    let best = place.findIndex(Number.isFinite);
    for (let i = best; i < place.length; i++) if (Math.abs(place[i] - placeM) < Math.abs(place[best] - placeM)) best = i;
    return this.x[best];
  }
}
