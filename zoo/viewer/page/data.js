// Vectors, and the scene's tracks. zoo/viewer/file.py describes how they are packed.

const add = (a, b, times = 1) => [a[0] + b[0] * times, a[1] + b[1] * times, a[2] + b[2] * times];
const sub = (a, b) => add(a, b, -1);
const mix = (a, b, fraction) => add(a, sub(b, a), fraction);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const size = (a) => Math.sqrt(dot(a, a));
const unit = (a) => (size(a) > 1e-9 ? add([0, 0, 0], a, 1 / size(a)) : [0, 1, 0]);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

class Track {
  static async unpack({ points, data }, frames) {
    const packed = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
    const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const columns = 3 * points, count = columns * frames, values = new Int32Array(count);
    for (let column = 0, at = 0; column < columns; column++) {
      for (let frame = 0, velocity = 0, position = 0; frame < frames; frame++, at++) {
        const zigzag = bytes[at] | (bytes[at + count] << 8) | (bytes[at + 2 * count] << 16) | (bytes[at + 3 * count] << 24);
        velocity = (velocity + ((zigzag >>> 1) ^ -(zigzag & 1))) | 0;
        position = (position + velocity) | 0;
        values[frame * columns + column] = position + (column < 3 ? 0 : values[frame * columns + (column % 3)]);
      }
    }
    return Object.assign(new Track(), { points, frames, values });
  }

  point(frame, index) {
    const at = 3 * (clamp(frame, 0, this.frames - 1) * this.points + index);
    return [this.values[at] / 1000, this.values[at + 1] / 1000, this.values[at + 2] / 1000];
  }

  // A point at a frame that need not be whole.
  between(frame, index) {
    const before = Math.floor(frame);
    return mix(this.point(before, index), this.point(before + 1, index), frame - before);
  }

  pose(frame) {
    return Array.from({ length: this.points }, (_, index) => this.between(frame, index));
  }
}

async function unpackExcerpt(excerpt) {
  const unpack = (track) => track && Track.unpack(track, excerpt.frames);
  const [truth, ...figures] = await Promise.all([excerpt.truth, ...excerpt.figures].map(unpack));
  return { ...excerpt, truth, figures };
}

// For each figure and frame, over some joints: the mean error in metres or, without truth, the mean speed.
function curvesOf({ truth, figures, frames, fps }, joints) {
  return figures.map((track) =>
    Float32Array.from({ length: frames }, (_, frame) => {
      const from = (joint) => (truth ? truth.point(frame, joint) : track.point(frame ? frame - 1 : 1, joint));
      return mean(joints.map((joint) => size(sub(track.point(frame, joint), from(joint))))) * (truth ? 1 : fps);
    }),
  );
}

function clock(seconds, digits = 0) {
  const rounded = Number(seconds.toFixed(digits)), two = (text) => text.padStart(digits ? digits + 3 : 2, "0");
  return `${Math.floor(rounded / 60)}:${two((rounded % 60).toFixed(digits))}`;
}
