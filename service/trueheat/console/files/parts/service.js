// The REST routes, the tokens, and the service's own clock.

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
export function call(path, body, options = {}) {
  return request(`v1/units${path}`, { body, ...options });
}

/** A `body` goes as JSON, unless it is a file. The answer is JSON, unless `text` is asked for. */
export async function request(path, { body, method, bearer = token(), seconds, text } = {}) {
  const headers = bearer ? { Authorization: `Bearer ${bearer}` } : {};
  const signal = AbortSignal.timeout(1000 * (seconds ?? (body ? 30 : 4)));
  const sent = { headers, cache: "no-store", signal, method: method ?? (body ? "POST" : "GET") };
  if (body instanceof Blob) sent.body = body;
  else if (body) [headers["Content-Type"], sent.body] = ["application/json", JSON.stringify(body)];
  let response, content;
  try {
    response = await fetch(path, sent);
    content = await response.text();
  } catch {
    throw new ServiceError(0, "The service does not answer.");
  }
  // The header is cut to whole seconds and renewed once a second, so it runs one late on average.
  const offset = Date.parse(response.headers.get("Date")) + 1000 - Date.now();
  if (Math.abs(offset - clockOffset) > 2500) clockOffset = offset;
  if (text && response.ok) return content;
  let answer;
  try {
    answer = JSON.parse(content);
  } catch {
    throw new ServiceError(response.status, `The answer is not trueheat's (${response.status}).`);
  }
  if (!response.ok) throw new ServiceError(response.status, String(answer.detail));
  return answer;
}

/** For what may take the service a while, such as a range of history. */
export const patiently = (path) => call(path, undefined, { seconds: 60 });

const descriptions = new Map();

/** What the plant file says of a unit. It is fetched once for each version of the file. */
export async function describe({ name, model }) {
  if (descriptions.get(name)?.model === model) return descriptions.get(name);
  const unit = Object.assign(...(await Promise.all([call(`/${name}`), call(`/${name}/wording`)])));
  for (const it of Object.values(unit.variables))
    it.measured = Boolean(it.sigma ?? it.relative_sigma);
  for (const it of Object.values(unit.setpoints)) it.always = !it.optional && !it.with_aim;
  unit.noun = unit.continuous ? "sample" : "heat";
  descriptions.set(name, unit);
  return unit;
}

/** One unit's description, advice, newest results and parameters. */
export async function loadUnit(summary, most) {
  const unit = await describe(summary);
  const { name } = unit;
  // They are fetched anew for every heat, so a plant with hundreds of variables gets fewer.
  const count = Math.min(most, Math.max(15, Math.floor(8000 / Object.keys(unit.variables).length)));
  const advises = Object.keys(unit.setpoints).length > 0;
  const [advice, results, learnt, standing] = await Promise.all([
    advises ? call(`/${name}/setpoints`).catch(absent) : null,
    call(`/${name}/heats?last=${count}`),
    call(`/${name}/parameters?history=${count}`),
    unit.objective ? patiently(`/${name}/economics`) : null,
  ]);
  const received = new Map(learnt.history.filter(isHeat).map((it) => [it.id, it.time]));
  for (const result of results) result.time ??= received.get(result.id);
  return { unit, advises, advice, results, learnt, standing, position: summary.status.position };
}

const isHeat = (event) => event.kind === "heat";

/** Null if the unit has no such heat. The query form also serves ids such as "latest". */
export function loadHeat(name, id) {
  return call(`/${name}/heats?id=${encodeURIComponent(id)}`).then(([result]) => result, absent);
}

/** Whether `loadUnit` would now give something else than `data`. */
export function isBehind(data, summary) {
  return data?.position !== summary.status.position || data.unit.model !== summary.model;
}

export function absent(error) {
  if (error.status === 404 || error.status === 422) return null;
  throw error;
}
