// The curve under the stage, which is also the time line.

const SERIES = ["#4fb6f0", "#f8a84c", "#c792f5", "#f56f94", "#9ad96b", "#f3e58c"];
const MARGIN = { left: 52, right: 8, top: 8, bottom: 18 };

// The least of 1, 2 and 5 times a power of ten that reaches a value.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * [1, 2, 5, 10].find((times) => times * power >= value)).toPrecision(1));
}

class Curve {
  still = document.createElement("canvas");  // all but the cursor

  constructor(canvas) {
    this.canvas = canvas;
  }

  // `series` holds a value for each figure and frame. `paint(value)` colours a lone curve by its height.
  show(clip, series, unitName, paint) {
    const highest = series.reduce((most, values) => values.reduce((a, b) => Math.max(a, b), most), 0.1);
    const step = roundUp(highest / 8);
    Object.assign(this, { clip, series, unitName, paint, top: Number((Math.ceil(highest / step) * step).toPrecision(3)), drawn: "" });
  }

  x(frame) {
    return MARGIN.left + (frame / Math.max(1, this.clip.frames - 1)) * (this.canvas.clientWidth - MARGIN.left - MARGIN.right);
  }

  y(value) {
    return MARGIN.top + (1 - value / this.top) * (this.canvas.clientHeight - MARGIN.top - MARGIN.bottom);
  }

  frameAt(x) {
    return clamp(Math.round((x - MARGIN.left) / (this.x(1) - this.x(0))), 0, this.clip.frames - 1);
  }

  draw(frame) {
    const { context, width, height } = surface(this.canvas), pixels = `${this.canvas.width} ${this.canvas.height}`;
    if (!width || !height) return;
    if (this.drawn !== pixels) {
      this.drawCurves(context, width, height);
      [this.still.width, this.still.height, this.drawn] = [this.canvas.width, this.canvas.height, pixels];
      this.still.getContext("2d").drawImage(this.canvas, 0, 0);
    } else context.drawImage(this.still, 0, 0, width, height);
    context.fillStyle = "#e9eef7";
    context.fillRect(this.x(frame) - 0.75, 2, 1.5, this.y(0) - 2);
    this.series.forEach((values, index) => {
      const value = values[Math.round(frame)];
      context.fillStyle = this.paint ? this.paint(value) : SERIES[index % SERIES.length];
      context.strokeStyle = "#e9eef7";
      context.lineWidth = 1.5;
      context.beginPath();
      context.arc(this.x(frame), this.y(value), 4, 0, 7);
      context.fill();
      context.stroke();
    });
  }

  drawCurves(context, width, height) {
    const { start, fps, frames } = this.clip, end = start + (frames - 1) / fps;
    context.font = `11px ${getComputedStyle(this.canvas).fontFamily}`;
    const rule = (text, textX, textY, ...box) => {
      context.fillStyle = "#222b3d";
      context.fillRect(...box);
      context.fillStyle = "#93a0b6";
      context.fillText(text, textX, textY);
    };
    context.textAlign = "right";
    for (const value of [0, this.top]) {
      rule(value ? `${value} ${this.unitName}` : "0", MARGIN.left - 7, this.y(value) + 4, MARGIN.left, this.y(value), width - MARGIN.left - MARGIN.right, 1);
    }
    context.textAlign = "center";
    const gap = ((end - start) * 80) / width, every = [1, 2, 5, 10, 15, 30, 60].find((seconds) => seconds >= gap) || roundUp(gap);
    for (let second = Math.ceil(start / every) * every; second <= end; second += every) {
      const x = this.x((second - start) * fps);
      rule(clock(second), Math.min(x, width - 16), height - 3, x, MARGIN.top, 1, this.y(0) - MARGIN.top);
    }
    this.series.forEach((values, index) => {
      let style = SERIES[index % SERIES.length];
      if (this.paint) {
        style = context.createLinearGradient(0, this.y(0), 0, this.y(this.top));
        for (let at = 0; at <= 16; at++) style.addColorStop(at / 16, this.paint((this.top * at) / 16));
      }
      Object.assign(context, { strokeStyle: style, fillStyle: style, lineWidth: 1.6, lineJoin: "round" });
      context.beginPath();
      values.forEach((value, frame) => context.lineTo(this.x(frame), this.y(value)));
      context.stroke();
      if (this.series.length > 1) return;
      context.lineTo(this.x(frames - 1), this.y(0));
      context.lineTo(this.x(0), this.y(0));
      context.globalAlpha = 0.18;
      context.fill();
      context.globalAlpha = 1;
    });
  }
}
