// What this tab remembers across a reload. Storage may be full or switched off, and nothing needs it.

export function recall(name) {
  try {
    return JSON.parse(sessionStorage.getItem(`fanfold ${name}`));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    sessionStorage.setItem(`fanfold ${name}`, JSON.stringify(value));
  } catch {
    // An older value is still a consistent one.
  }
}

export function forget(name) {
  try {
    sessionStorage.removeItem(`fanfold ${name}`);
  } catch {
    // Then nothing was stored.
  }
}

/** Makes a field keep what has been typed in it. */
export function keepTyped(field, name) {
  field.value = recall(name) ?? "";
  field.addEventListener("input", () => remember(name, field.value));
  return field;
}

export function setTyped(field, text) {
  field.value = text;
  field.dispatchEvent(new Event("input"));
}
