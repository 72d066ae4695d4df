// The 3D panels: one for each figure, all through the same camera.

const MIN_HEIGHT = 2.35, MIN_WIDTH = 1.4;  // the metres that a panel shows at least
const DISTANCE = 5.5, TILE = 0.5, TRUTH_COLOUR = [226, 231, 240], PLAIN_COLOUR = [110, 190, 242];

class Camera {
  constructor({ yaw, pitch, zoom }, target, width, height) {
    this.toward = [Math.sin(yaw) * Math.cos(pitch), Math.sin(pitch), Math.cos(yaw) * Math.cos(pitch)];
    this.right = [Math.cos(yaw), 0, -Math.sin(yaw)];
    this.up = cross(this.toward, this.right);
    this.focal = DISTANCE * zoom * Math.min(height / MIN_HEIGHT, width / MIN_WIDTH);
    Object.assign(this, { target, width, height, x: width / 2, y: height * 0.49 });
  }

  rotate(direction) {
    return [dot(direction, this.right), dot(direction, this.up), dot(direction, this.toward)];
  }

  toCameraFrame(point) {
    return this.rotate(sub(point, this.target));
  }

  // Pixels to a metre, at some metres nearer than the target.
  scaleAt(nearer) {
    return this.focal / Math.max(1, DISTANCE - nearer);
  }

  project(point) {
    const [x, y, z] = this.toCameraFrame(point), scale = this.scaleAt(z);
    return [this.x + x * scale, this.y - y * scale, scale];
  }
}

// Sizes a canvas to its element, and returns its context in CSS pixels.
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = Math.min(devicePixelRatio || 1, 2);
  const wanted = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== wanted[0] || canvas.height !== wanted[1]) [canvas.width, canvas.height] = wanted;
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height };
}

class Stage {
  truthRaster = new Raster();
  raster = new Raster();
  shade = document.createElement("canvas");

  constructor(canvas, scene) {
    const ramp = scene.ramp.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
    Object.assign(this, { canvas, ramp, names: scene.joints, worst: scene.scale[1] / scene.scale[0] });
  }

  colour(metres) {
    const place = clamp(metres / this.worst, 0, 1) * (this.ramp.length - 1), below = Math.min(Math.floor(place), this.ramp.length - 2);
    return mix(this.ramp[below], this.ramp[below + 1], place - below);
  }

  // Returns the number of columns, chosen to make the figures largest, and the pixels to spare above them.
  draw(clip, frame, view, ghost) {
    const { context, width, height } = surface(this.canvas), tracks = [clip.truth, ...clip.figures].filter(Boolean);
    const room = (columns) => Math.min(height / Math.ceil(tracks.length / columns) / MIN_HEIGHT, width / columns / MIN_WIDTH);
    const columns = tracks.reduce((best, _, index) => (room(index + 1) > room(best) ? index + 1 : best), 1);
    const camera = new Camera(view, follow(tracks[0], frame, clip.fps), width / columns, height / Math.ceil(tracks.length / columns));
    const density = clamp(Math.sqrt(5e6 / (width * height)), 1, 2), truth = clip.truth?.pose(frame);
    let stampTruth;
    tracks.forEach((track, index) => {
      const points = track.pose(frame), isTruth = track === clip.truth;
      const parts = mannequin(this.names, points, this.names.map((_, joint) => (truth ? size(sub(points[joint], truth[joint])) : 0)));
      for (const ring of parts.flat()) ring.rgb ??= isTruth ? TRUTH_COLOUR : truth ? this.colour(ring.error) : PLAIN_COLOUR;
      const stamp = (isTruth ? this.truthRaster : this.raster).draw(parts, camera, density);
      context.save();
      context.translate((index % columns) * camera.width, Math.floor(index / columns) * camera.height);
      context.beginPath();
      context.rect(0, 0, camera.width, camera.height);
      context.clip();
      drawFloor(context, camera, track, frame, clip.fps);
      this.drawShadow(context, camera, parts);
      if (isTruth) stampTruth = stamp;
      else if (ghost && stampTruth) {
        context.globalAlpha = 0.24;
        stampTruth(context);
        context.globalAlpha = 1;
      }
      stamp(context);
      context.restore();
    });
    return { columns, spare: (camera.height - MIN_HEIGHT * room(columns)) / 2 };
  }

  // Drawn small and enlarged, which blurs it.
  drawShadow(context, camera, parts) {
    const shrink = clamp(camera.scaleAt(0) / 45, 2, 12), shade = this.shade, own = shade.getContext("2d");
    [shade.width, shade.height] = [camera.width, camera.height].map((side) => Math.max(1, Math.ceil(side / shrink)));
    const slant = add(add([0, -1, 0], camera.right, 0.3), cross(camera.right, [0, 1, 0]), -0.42);
    own.lineCap = "round";
    own.scale(1 / shrink, 1 / shrink);
    const flat = Math.max(0.08, camera.toward[1]) ** 0.8;
    own.scale(1, flat);
    for (const rings of parts) {
      const ends = [rings[6], rings.at(-7)].map(({ at }) => camera.project(add(at, slant, at[1])));
      own.lineWidth = 2 * rings[rings.length >> 1].wide * ends[0][2];
      own.beginPath();
      for (const [x, y] of ends) own.lineTo(x, y / flat);
      own.stroke();
    }
    context.globalAlpha = 0.4;
    context.drawImage(shade, 0, 0, shade.width * shrink, shade.height * shrink);
    context.globalAlpha = 1;
  }
}

// The camera's target: the pelvis, averaged over half a second. It rises and sinks only with a real climb.
function follow(track, frame, fps) {
  let sum = [0, 0, 0];
  for (let step = -4; step <= 4; step++) sum = add(sum, track.between(frame + (step * fps) / 16, 0), 1 / 9);
  return [sum[0], clamp(0.92, sum[1] - 0.25, sum[1] + 0.92), sum[2]];
}

// A pool of light with tiles that stay put in the world, and the path of the last seconds.
function drawFloor(context, camera, track, frame, fps) {
  const [x, , z] = camera.target, [middleX, middleY, scale] = camera.project([x, 0, z]);
  const radius = clamp(camera.width / 2 / scale, 0.6, 2.2), flat = Math.max(0.05, Math.abs(camera.toCameraFrame([x, 0, z])[1] / DISTANCE - camera.toward[1]));
  const fade = (rgb, alpha) => {
    context.save();
    context.transform(radius * scale, 0, 0, radius * scale * Math.min(flat, 1), middleX, middleY);
    context.fillStyle = context.createRadialGradient(0, 0, 0, 0, 0, 1);
    for (let at = 0; at <= 1; at += 0.125) context.fillStyle.addColorStop(at, `rgba(${rgb},${alpha * (1 - at * at) ** 2})`);
    context.fill();
    context.restore();
  };
  const line = (points) => points.forEach((point, index) => context[index ? "lineTo" : "moveTo"](...camera.project(point).slice(0, 2)));
  context.beginPath();
  context.rect(0, middleY - radius * scale * flat, camera.width, 2 * radius * scale * flat);
  fade("84,108,156", 0.62);
  context.beginPath();
  const reach = Math.ceil((1.3 * radius) / TILE), column = Math.round(x / TILE), row = Math.round(z / TILE);
  for (let i = column - reach; i < column + reach; i++) {
    for (let j = row - reach; j < row + reach; j++) {
      if ((i + j) & 1) line([[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]].map(([a, b]) => [a * TILE, 0, b * TILE]));
    }
  }
  fade("170,195,240", 0.17);

  context.lineWidth = 2;
  for (let ago = 1, from = [x, 0, z]; ago < 30; ago++) {
    const [pastX, , pastZ] = follow(track, frame - (ago * fps) / 10, fps), to = [pastX, 0, pastZ];
    const near = 1 - size(sub(to, [x, 0, z])) / radius;
    if (near <= 0) break;
    if (size(sub(to, from)) < 0.1) continue;  // swaying on the spot leaves no trace
    context.strokeStyle = `rgba(190,220,255,${0.5 * near * (1 - ago / 30)})`;
    context.beginPath();
    line([from, to]);
    from = to;
    context.stroke();
  }
}
