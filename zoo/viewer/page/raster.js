// Lit, depth-tested triangles in plain JavaScript, so that the page needs neither WebGL nor a GPU.

const SIDES = 20, VERTEX = 6;  // x, y, depth, red, green, blue
const CIRCLE = Array.from({ length: SIDES }, (_, side) => [Math.cos, Math.sin].map((f) => f((2 * Math.PI * side) / SIDES)));
const KEY_LIGHT = unit([-0.5, 0.6, 0.7]), HALF_VECTOR = unit(add(KEY_LIGHT, [0, 0, 1]));  // the light moves with the camera

class Raster {
  canvas = document.createElement("canvas");
  depth = new Float32Array(0);
  pixels = new Uint32Array(0);
  vertices = new Float32Array(0);

  // Draws the parts, `density` samples to a CSS pixel. Returns a function that stamps them onto a context.
  draw(parts, camera, density) {
    const count = parts.reduce((sum, rings) => sum + rings.length * SIDES, 0);
    if (this.vertices.length < count * VERTEX) this.vertices = new Float32Array(count * VERTEX);
    const vertices = this.vertices;
    let end = 0, left = Infinity, top = Infinity, right = -Infinity, bottom = -Infinity;
    for (const rings of parts) end = this.shade(rings, camera, density, end);
    for (let at = 0; at < end; at += VERTEX) {
      left = Math.min(left, vertices[at]), right = Math.max(right, vertices[at]);
      top = Math.min(top, vertices[at + 1]), bottom = Math.max(bottom, vertices[at + 1]);
    }
    left = Math.floor(Math.max(left, 0)), top = Math.floor(Math.max(top, 0));
    const width = Math.ceil(Math.min(right, camera.width * density)) - left;
    const height = Math.ceil(Math.min(bottom, camera.height * density)) - top;
    if (!(width > 0 && height > 0)) return () => {};

    if (this.depth.length < width * height) {
      this.depth = new Float32Array(2 * width * height);
      this.pixels = new Uint32Array(2 * width * height);
    }
    this.depth.fill(Infinity, 0, width * height);
    this.pixels.fill(0, 0, width * height);
    for (let at = 0; at < end; at += VERTEX) (vertices[at] -= left), (vertices[at + 1] -= top);
    let first = 0;
    for (const rings of parts) {
      for (let ring = 1; ring < rings.length; ring++, first += SIDES) {
        for (let side = 0; side < SIDES; side++) {
          const a = (first + side) * VERTEX, b = (first + ((side + 1) % SIDES)) * VERTEX, next = SIDES * VERTEX;
          this.triangle(a, b + next, b, width, height);
          this.triangle(a, a + next, b + next, width, height);
        }
      }
      first += SIDES;
    }
    const canvas = this.canvas;
    if (canvas.width < width + 2 || canvas.height < height + 2) {
      [canvas.width, canvas.height] = [Math.max(canvas.width, width + 64), Math.max(canvas.height, height + 64)];
    }
    const own = canvas.getContext("2d");
    own.clearRect(0, 0, width + 2, height + 2);
    own.putImageData(new ImageData(new Uint8ClampedArray(this.pixels.buffer, 0, 4 * width * height), width, height), 0, 0);
    return (context) => context.drawImage(canvas, 0, 0, width, height, left / density, top / density, width / density, height / density);
  }

  // Writes a tube's vertices from `at` on, and returns where they end.
  shade(rings, camera, density, at) {
    const vertices = this.vertices;
    for (const ring of rings) {
      const { wide, deep, wider, deeper, rgb } = ring, centre = camera.toCameraFrame(ring.at);
      const u = camera.rotate(ring.u), v = camera.rotate(ring.v), axis = camera.rotate(ring.axis);
      for (let side = 0; side < SIDES; side++, at += VERTEX) {
        const cos = CIRCLE[side][0], sin = CIRCLE[side][1], x = wide * cos, y = deep * sin;
        const scale = camera.scaleAt(centre[2] + x * u[2] + y * v[2]);
        vertices[at] = (camera.x + (centre[0] + x * u[0] + y * v[0]) * scale) * density;
        vertices[at + 1] = (camera.y - (centre[1] + x * u[1] + y * v[1]) * scale) * density;
        vertices[at + 2] = -scale;

        const a = deep * cos, b = wide * sin, c = -(wider * deep * cos * cos + deeper * wide * sin * sin);
        const norm = 1 / (Math.sqrt(a * a + b * b + c * c) || 1);
        const nx = (a * u[0] + b * v[0] + c * axis[0]) * norm, ny = (a * u[1] + b * v[1] + c * axis[1]) * norm;
        const nz = (a * u[2] + b * v[2] + c * axis[2]) * norm;
        const diffuse = Math.max(0, (nx * KEY_LIGHT[0] + ny * KEY_LIGHT[1] + nz * KEY_LIGHT[2] + 0.25) / 1.25);
        const light = 0.37 + 0.06 * ny + 0.66 * diffuse, edge = 1 - Math.max(0, nz);
        const rim = edge * edge * Math.max(0, 0.25 + 0.75 * nx), specular = 46 * Math.max(0, nx * HALF_VECTOR[0] + ny * HALF_VECTOR[1] + nz * HALF_VECTOR[2]) ** 24;
        vertices[at + 3] = Math.min(255, rgb[0] * light + 55 * rim + specular);
        vertices[at + 4] = Math.min(255, rgb[1] * light + 75 * rim + specular + 3 * (1 - diffuse));
        vertices[at + 5] = Math.min(255, rgb[2] * light + 105 * rim + specular + 16 * (1 - diffuse));
      }
    }
    return at;
  }

  triangle(a, b, c, width, height) {
    const { vertices: v, depth, pixels } = this, ax = v[a], ay = v[a + 1];
    const bx = v[b] - ax, by = v[b + 1] - ay, cx = v[c] - ax, cy = v[c + 1] - ay, area = bx * cy - by * cx;
    if (!(area > 0)) return;  // it faces away
    const left = Math.max(0, Math.ceil(ax + Math.min(0, bx, cx))), right = Math.min(width - 1, Math.floor(ax + Math.max(0, bx, cx)));
    const top = Math.max(0, Math.ceil(ay + Math.min(0, by, cy))), bottom = Math.min(height - 1, Math.floor(ay + Math.max(0, by, cy)));
    const qStep = cy / area, rStep = -by / area;
    for (let y = top; y <= bottom; y++) {
      let q = ((left - ax) * cy - (y - ay) * cx) / area, r = ((y - ay) * bx - (left - ax) * by) / area;
      for (let at = y * width + left, end = y * width + right; at <= end; at++, q += qStep, r += rStep) {
        const p = 1 - q - r;
        if (p < -1e-6 || q < -1e-6 || r < -1e-6) continue;
        const z = p * v[a + 2] + q * v[b + 2] + r * v[c + 2];
        if (z >= depth[at]) continue;
        depth[at] = z;
        pixels[at] =
          0xff000000 |
          (p * v[a + 3] + q * v[b + 3] + r * v[c + 3]) |
          ((p * v[a + 4] + q * v[b + 4] + r * v[c + 4]) << 8) |
          ((p * v[a + 5] + q * v[b + 5] + r * v[c + 5]) << 16);
      }
    }
  }
}
