// The REST routes, the token, and the service's own clock.

const TOKEN = "trueheat-token";
let clockOffset = 0;

/** `status` is the HTTP status, or 0 if nothing answered. */
export class ServiceError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The time by the service's clock: ages must not depend on an operator's PC being set right. */
export const now = () => Date.now() + clockOffset;

export const token = () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);

export function keepToken(value, remember) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN);
  (remember ? localStorage : sessionStorage).setItem(TOKEN, value);
}

/** GET a path under /v1/units, or POST `body` to it. */
export async function call(path, body) {
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const request = { headers, cache: "no-store", signal: AbortSignal.timeout(body ? 30000 : 4000) };
  if (body) {
    headers["Content-Type"] = "application/json";
    Object.assign(request, { method: "POST", body: JSON.stringify(body) });
  }
  let response, text;
  try {
    response = await fetch(`v1/units${path}`, request);
    text = await response.text();
  } catch {
    throw new ServiceError(0, "The service does not answer.");
  }
  // The header is cut to whole seconds and renewed once a second, so it runs one late on average.
  const offset = Date.parse(response.headers.get("Date")) + 1000 - Date.now();
  if (Math.abs(offset - clockOffset) > 2500) clockOffset = offset;
  let answer;
  try {
    answer = JSON.parse(text);
  } catch {
    throw new ServiceError(response.status, `The answer is not trueheat's (${response.status}).`);
  }
  if (!response.ok) throw new ServiceError(response.status, String(answer.detail));
  return answer;
}

/** One unit's description, advice, newest results and parameters. */
export async function loadUnit(name, most) {
  const unit = await call(`/${name}`);
  // They are fetched anew for every heat, so a plant with hundreds of variables gets fewer.
  const count = Math.min(most, Math.max(15, Math.floor(8000 / Object.keys(unit.variables).length)));
  for (const it of Object.values(unit.variables))
    it.measured = Boolean(it.sigma ?? it.relative_sigma);
  for (const it of Object.values(unit.setpoints)) it.always = !it.optional && !it.with_aim;
  const advises = Object.keys(unit.setpoints).length > 0;
  const [advice, results, learnt] = await Promise.all([
    advises ? call(`/${name}/setpoints`).catch(absent) : null,
    call(`/${name}/heats?last=${count}`),
    call(`/${name}/parameters?history=${count}`),
  ]);
  const continuous = unit.advises_samples || results.some((result) => result.steady !== null);
  unit.noun = continuous ? "sample" : "heat";
  return { unit, advises, advice, results, learnt };
}

/** Null if the unit has no such heat. The query form also serves ids such as "latest". */
export function loadHeat(name, id) {
  return call(`/${name}/heats?id=${encodeURIComponent(id)}`).then(([result]) => result, absent);
}

/** Whether `loadUnit` would now give something else than `data`. */
export function isBehind(data, summary) {
  return (
    data?.unit.status.position !== summary.status.position || data.unit.model !== summary.model
  );
}

function absent(error) {
  if (error.status === 404 || error.status === 422) return null;
  throw error;
}
