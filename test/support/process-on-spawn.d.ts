declare module 'process-on-spawn' {
  const hooks: {
    addListener(listener: (spawning: { args: string[]; env: Record<string, string> }) => void): void;
  };
  export default hooks;
}
