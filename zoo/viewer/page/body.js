// A mannequin around a pose's points. Each part is a closed tube through elliptic rings.

const VISOR = [26, 33, 50], SENSOR = [88, 245, 165];

// Fractions of a bone's length, with the radius there.
const LIMBS = [
  ["hip", "knee", [[0.03, 0.082], [0.3, 0.082], [0.65, 0.064], [0.9, 0.048]]],
  ["knee", "ankle", [[0.1, 0.045], [0.3, 0.055], [0.65, 0.039], [0.94, 0.028]]],
  ["shoulder", "elbow", [[0.12, 0.045], [0.42, 0.046], [0.88, 0.033]]],
  ["elbow", "wrist", [[0.12, 0.032], [0.32, 0.038], [0.92, 0.022]]],
];
const BALLS = { knee: 0.053, ankle: 0.037, shoulder: 0.06, elbow: 0.04, wrist: 0.028 };

// Joints' errors are blended along the bones. The 16-joint skeleton has no hands and feet, and one spine joint.
function mannequin(names, points, errors) {
  const joint = (name) => names.includes(name) && { at: points[names.indexOf(name)], error: errors[names.indexOf(name)] };
  const along = (a, b, fraction) => ({ at: mix(a.at, b.at, fraction), error: a.error + (b.error - a.error) * fraction });
  const ring = (place, wide, deep = wide, side = null) => ({ ...place, wide, deep, side });
  const moved = (place, direction, metres) => ({ ...place, at: add(place.at, direction, metres) });
  const ball = (place, radius) => tube([ring(place, radius), ring(moved(place, [0, 1, 0], 1e-4), radius)], 1);
  const across = (name) => unit(sub(joint(`left_${name}`).at, joint(`right_${name}`).at));

  const pelvis = joint("pelvis"), spine = joint("spine2") || joint("spine"), neck = joint("neck"), head = joint("head");
  const hips = across("hip"), shoulders = across("shoulder"), twist = (fraction) => mix(hips, shoulders, fraction);
  const parts = [
    tube([
      ring(along(pelvis, spine, -0.16), 0.152, 0.1, hips),
      ring(along(pelvis, spine, 0.12), 0.142, 0.097, hips),
      ring(along(pelvis, spine, 0.58), 0.118, 0.085, twist(0.3)),
      ring(along(spine, neck, 0.08), 0.137, 0.099, twist(0.65)),
      ring(along(spine, neck, 0.45), 0.16, 0.108, twist(0.9)),
      ring(along(spine, neck, 0.75), 0.158, 0.086, shoulders),
    ]),
  ];

  const [top, face, ...sensors] = points.slice(names.length);
  const up = unit(sub(top, head.at)), left = unit(cross(up, sub(face, head.at))), front = cross(left, up);
  const skull = (height, forward) => moved(moved(head, up, height), front, forward);
  const visor = (aside, forward) => ({ at: add(skull(0.062, forward).at, left, aside), rgb: VISOR });
  parts.push(
    tube([ring(along(spine, neck, 0.85), 0.058), ring(along(neck, head, 0.15), 0.043), ring(skull(0.01, -0.022), 0.042)]),
    tube([ring(skull(0.002, 0.008), 0.06, 0.072, left), ring(skull(0.04, 0.002), 0.072, 0.086, left), ring(skull(0.085, -0.002), 0.077, 0.093, left)]),
    tube([[-0.056, 0.03], [-0.034, 0.06], [0, 0.072], [0.034, 0.06], [0.056, 0.03]].map((at) => ring(visor(...at), 0.021, 0.024, up))),
    ...sensors.map((at) => ball({ at, rgb: SENSOR }, 0.025)),
  );

  for (const side of ["left", "right"]) {
    const own = (name) => joint(`${side}_${name}`);
    parts.push(tube([ring(along(spine, neck, 0.8), 0.066), ring(along(along(spine, neck, 0.8), own("shoulder"), 0.85), 0.05)]));
    for (const [from, to, shape] of LIMBS) parts.push(tube(shape.map(([fraction, radius]) => ring(along(own(from), own(to), fraction), radius))));
    for (const [name, radius] of Object.entries(BALLS)) parts.push(ball(own(name), radius));
    if (own("hand")) {
      const palm = (fraction, wide, deep) => ring(along(own("wrist"), own("hand"), fraction), wide, deep, cross(shoulders, sub(neck.at, spine.at)));
      parts.push(tube([palm(0.35, 0.026, 0.018), palm(0.9, 0.038, 0.018), palm(1.55, 0.027, 0.012)]));
    }
    if (own("foot")) {
      const shin = unit(sub(own("knee").at, own("ankle").at)), toes = own("foot"), heel = moved(own("ankle"), shin, -0.048);
      const sole = (fraction, wide, deep) => ring(along(heel, toes, fraction), wide, deep, cross(shin, sub(toes.at, heel.at)));
      parts.push(tube([sole(-0.12, 0.033, 0.034), sole(0.35, 0.038, 0.037), sole(0.9, 0.043, 0.026), sole(1.3, 0.034, 0.018)]));
    }
  }
  return parts;
}

// Rings on a smooth curve through the given ones, each with its axes and its radii's slopes; a dome on both ends.
function tube(keys, steps = 3) {
  const rings = [], last = keys.length - 1;
  for (let step = 0; step <= last * steps; step++) {
    const span = Math.min(Math.floor(step / steps), last - 1), t = step / steps - span;
    const near = [-1, 0, 1, 2].map((offset) => keys[clamp(span + offset, 0, last)]);
    const weights = [t * (t * (2 - t) - 1), t * t * (3 * t - 5) + 2, t * (t * (4 - 3 * t) + 1), t * t * (t - 1)];  // Catmull-Rom
    const spline = (read) => near.reduce((sum, key, index) => add(sum, read(key), weights[index] / 2), [0, 0, 0]);
    const [wide, deep] = spline((key) => [key.wide, key.deep, 0]);
    const error = near[1].error + (near[2].error - near[1].error) * t, side = keys[0].side && spline((key) => key.side);
    rings.push({ at: spline((key) => key.at), error, rgb: keys[0].rgb, wide, deep, side });
  }
  const whole = unit(sub(keys[last].at, keys[0].at)), anySide = Math.abs(whole[0]) < 0.8 ? [1, 0, 0] : [0, 0, 1];
  rings.forEach((ring, index) => {
    const before = rings[index - 1] || ring, after = rings[index + 1] || ring, run = size(sub(after.at, before.at)) + 1e-6;
    ring.axis = unit(sub(after.at, before.at));
    [ring.wider, ring.deeper] = [(after.wide - before.wide) / run, (after.deep - before.deep) / run];
    ring.v = unit(cross(ring.axis, ring.side || anySide));
    ring.u = cross(ring.v, ring.axis);
  });
  const dome = (ring, sign) =>
    [0.25, 0.5, 0.78, 1.05, 1.3, 1.57].map((angle) => ({
      ...ring,
      at: add(ring.at, ring.axis, sign * Math.min(ring.wide, ring.deep) * Math.sin(angle)),
      wide: ring.wide * Math.cos(angle),
      deep: ring.deep * Math.cos(angle),
      wider: (-sign * ring.wide * Math.tan(angle)) / Math.min(ring.wide, ring.deep),
      deeper: (-sign * ring.deep * Math.tan(angle)) / Math.min(ring.wide, ring.deep),
    }));
  return [...dome(rings[0], -1).reverse(), ...rings, ...dome(rings.at(-1), 1)];
}
