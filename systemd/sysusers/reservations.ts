/** Numbers that accounts had in an earlier image. Each gets its own again, and no other gets it, even after it has left. */
export class Reservations {
  readonly #ids: Map<string, number>;
  readonly #names: Map<number, string>;

  constructor(numbers: Record<string, number> = {}) {
    this.#ids = new Map(Object.entries(numbers));
    this.#names = new Map([...this.#ids].map(([name, id]) => [id, name]));
  }

  idOf(name: string): number | undefined {
    return this.#ids.get(name);
  }

  allows(name: string, id: number): boolean {
    return this.#ids.get(name) === id || !this.#names.has(id);
  }
}

export interface Reserved {
  users: Reservations;
  groups: Reservations;
}

export function reserve(numbers?: Record<keyof Reserved, Record<string, number>>): Reserved {
  return { users: new Reservations(numbers?.users), groups: new Reservations(numbers?.groups) };
}
