// The controls. Text from the scene reaches the page only as textContent.

const $ = (id) => document.getElementById(id);
const element = (tag, textContent = "") => Object.assign(document.createElement(tag), { textContent });

class App {
  constructor(scene, clips) {
    Object.assign(this, { scene, clips, stage: new Stage($("stage"), scene), curve: new Curve($("curve")) });
    this.scored = (scene.scored.length ? scene.scored : scene.joints).map((name) => scene.joints.indexOf(name));
    this.describe();
    this.open(0);
    this.play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
    this.listen();
    this.listenToStage();
  }

  amount(metres) {
    return `${(metres * this.scene.scale[0]).toFixed(1)} ${this.scene.unit}`;
  }

  describe() {
    const { scene, clips } = this, { truth, figures } = clips[0];
    document.title = $("title").textContent = scene.title;
    $("subtitle").textContent = $("subtitle").title = scene.subtitle;
    for (const clip of clips) {
      const span = `${clock(clip.start)}–${clock(clip.start + clip.frames / clip.fps)}`;
      const error = truth && figures.length === 1 && !clip.remark && this.amount(mean(curvesOf(clip, this.scored)[0]));
      $("clip").append(element("option", [clip.remark, clip.name, span, error].filter(Boolean).join(" · ")));
    }
    $("joint").append(...[`Mean of ${this.scored.length} joints`, ...scene.joints].map((name) => element("option", name.replaceAll("_", " "))));
    [...(truth ? ["Truth"] : []), ...scene.labels].forEach((name, index) => {
      const label = element("div"), series = index - (truth ? 1 : 0);
      if (figures.length > 1 && series >= 0) label.appendChild(element("i")).style.background = SERIES[series % SERIES.length];
      label.append(element("span", name), element("b"));
      $("labels").append(label);
    });
    for (const part of document.querySelectorAll(".scored")) part.hidden = !truth;
    $("worn").hidden = figures.every((track) => track.points === scene.joints.length + 2);
    $("ramp").style.background = `linear-gradient(90deg, ${scene.ramp})`;
    $("most").textContent = `≥ ${scene.scale[1]} ${scene.unit}`;

    const shown = clips.reduce((sum, clip) => sum + (clip.remark ? 0 : clip.frames / clip.fps), 0);
    const cut = shown < scene.seconds - 0.5 && `To stay small, this file holds ${clock(shown)} of the ${clock(scene.seconds)} minutes; the rest is left out.`;
    $("notes").textContent = [cut, !truth && "The curve is the joints' mean speed.", ...scene.notes].filter(Boolean).join(" ");
  }

  open(index) {
    $("clip").selectedIndex = (index + this.clips.length) % this.clips.length;
    this.clip = this.clips[$("clip").selectedIndex];
    this.frame = this.clip.focus;
    $("curve").setAttribute("aria-valuemax", this.clip.frames - 1);
    if (this.clip.remark) this.play(false);
    this.plot();
    this.resetView();
  }

  plot() {
    const { clip, scene } = this, joint = $("joint").selectedIndex - 1, perMetre = clip.truth ? scene.scale[0] : 1;
    this.errors = curvesOf(clip, joint < 0 ? this.scored : [joint]);
    const paint = clip.truth && clip.figures.length === 1 && ((value) => `rgb(${this.stage.colour(value / perMetre).map(Math.round)})`);
    this.curve.show(clip, this.errors.map((values) => values.map((value) => value * perMetre)), clip.truth ? scene.unit : "m/s", paint);
    this.redraw();
  }

  // From the front, and a little to the side.
  resetView() {
    const pose = (this.clip.truth || this.clip.figures[0]).pose(this.frame);
    const [x, , z] = sub(...["left_hip", "right_hip"].map((name) => pose[this.scene.joints.indexOf(name)]));
    this.view = { yaw: Math.atan2(-z, x) + 0.6, pitch: 0.24, zoom: 1 };
    this.redraw();
  }

  orbit(yaw, pitch, zoom = 1) {
    const view = this.view;
    this.view = { yaw: view.yaw + yaw, pitch: clamp(view.pitch + pitch, 0, 1.5), zoom: clamp(view.zoom * zoom, 0.4, 4) };
    this.redraw();
  }

  play(playing) {
    Object.assign(this, { playing, before: null });
    $("play").setAttribute("aria-label", playing ? "Pause" : "Play");
    this.redraw();
  }

  seek(frame) {
    this.frame = clamp(Math.round(frame), 0, this.clip.frames - 1);
    this.play(false);
  }

  redraw() {
    this.waiting ||= requestAnimationFrame((now) => this.draw(now));
  }

  draw(now) {
    const clip = this.clip, passed = Math.min(0.25, (now - (this.before ?? now)) / 1000);
    Object.assign(this, { waiting: 0, before: now });
    if (this.playing) {
      this.frame = (this.frame + passed * clip.fps * Number($("speed").value)) % clip.frames;
      this.redraw();
    }
    // Between frames that lie far apart, a straight line would show poses that nobody estimated.
    const frame = Math.min(clip.fps < 12 ? Math.floor(this.frame) : this.frame, clip.frames - 1), whole = Math.round(frame);
    const { columns, spare } = this.stage.draw(clip, frame, this.view, $("ghost").checked);
    $("labels").style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    $("labels").style.top = `${Math.max(0, spare - 30)}px`;
    this.curve.draw(frame);
    $("curve").setAttribute("aria-valuenow", whole);
    $("time").textContent = `${clock(clip.start + frame / clip.fps, 2)} / ${clock(clip.start + clip.frames / clip.fps)}`;
    if (clip.truth) this.errors.forEach((values, index) => ($("labels").children[index + 1].lastChild.textContent = this.amount(values[whole])));
  }

  listen() {
    $("play").onclick = () => this.play(!this.playing);
    $("reset").onclick = () => this.resetView();
    $("clip").onchange = () => this.open($("clip").selectedIndex);
    $("joint").onchange = () => this.plot();
    $("ghost").onchange = () => this.redraw();
    $("curve").onpointerdown = (event) => {
      $("curve").setPointerCapture(event.pointerId);
      this.seek(this.curve.frameAt(event.offsetX));
    };
    $("curve").onpointermove = (event) => $("curve").hasPointerCapture(event.pointerId) && this.seek(this.curve.frameAt(event.offsetX));
    new ResizeObserver(() => this.redraw()).observe($("stage"));

    const faster = (steps) => ($("speed").selectedIndex = clamp($("speed").selectedIndex + steps, 0, $("speed").length - 1));
    const stride = (event) => (event.shiftKey ? Math.ceil(this.clip.fps) : 1);
    const keys = {
      " ": () => this.play(!this.playing),
      arrowleft: (event) => this.seek(this.frame - stride(event)),
      arrowright: (event) => this.seek(this.frame + stride(event)),
      arrowup: () => this.open($("clip").selectedIndex - 1),
      arrowdown: () => this.open($("clip").selectedIndex + 1),
      home: () => this.seek(0),
      end: () => this.seek(this.clip.frames),
      "[": () => faster(-1),
      "]": () => faster(1),
      a: () => this.orbit(0.15, 0),
      d: () => this.orbit(-0.15, 0),
      w: () => this.orbit(0, 0.1),
      s: () => this.orbit(0, -0.1),
      "+": () => this.orbit(0, 0, 1.15),
      "=": () => this.orbit(0, 0, 1.15),
      "-": () => this.orbit(0, 0, 1 / 1.15),
      r: () => this.resetView(),
      g: () => $("ghost").click(),
    };
    document.onkeydown = (event) => {
      const key = event.key.toLowerCase(), { target } = event;
      const taken = key === " " ? target.matches("button, input") : target.matches("select") && /^arrow(up|down)$/.test(key);
      if (!Object.hasOwn(keys, key) || taken || event.metaKey || event.ctrlKey !== event.altKey) return;  // AltGr is both
      event.preventDefault();
      keys[key](event);
    };
  }

  // One pointer orbits; two pinch.
  listenToStage() {
    const stage = $("stage"), pointers = new Map(), place = (event) => [event.clientX, event.clientY, 0];
    stage.onpointerdown = (event) => {
      stage.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, place(event));
    };
    stage.onpointerup = stage.onpointercancel = (event) => pointers.delete(event.pointerId);
    stage.onpointermove = (event) => {
      const from = pointers.get(event.pointerId), to = place(event);
      if (!from) return;
      const other = [...pointers.values()].find((point) => point !== from);
      if (other) this.orbit(0, 0, (size(sub(to, other)) + 1) / (size(sub(from, other)) + 1));
      else this.orbit((from[0] - to[0]) / 130, (to[1] - from[1]) / 200);
      pointers.set(event.pointerId, to);
    };
    stage.ondblclick = () => this.resetView();
    const zoom = (event) => {
      event.preventDefault();
      this.orbit(0, 0, Math.exp(-event.deltaY * (event.deltaMode ? 0.04 : 0.0012)));
    };
    stage.addEventListener("wheel", zoom, { passive: false });
  }
}

(async () => {
  try {
    const scene = JSON.parse($("scene").textContent);
    new App(scene, await Promise.all(scene.excerpts.map(unpackExcerpt)));
  } catch (error) {
    $("problem").textContent = `This file cannot be shown (${error.message}). It is damaged, or the browser is older than 2023.`;
  }
})();
