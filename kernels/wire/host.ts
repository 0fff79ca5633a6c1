/** Throws in the caller, so it never returns. layout.ts lists the faults and their details. */
export declare function refuse(fault: i32, offset: usize, detail: u32, other: u32): void;
