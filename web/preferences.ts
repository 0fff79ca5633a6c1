// What the page remembers in the browser. Where storage is blocked, that lasts until a reload.

type Name = 'theme' | 'zone' | `history${string}`;

const unsaved = new Map<Name, string>();

export function preference(name: Name): string | undefined {
  try {
    return unsaved.get(name) ?? localStorage.getItem(`promsketch-${name}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function setPreference(name: Name, value: string): void {
  try {
    localStorage.setItem(`promsketch-${name}`, value);
    unsaved.delete(name);
  } catch {
    unsaved.set(name, value);
  }
}
