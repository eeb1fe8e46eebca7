import '../public/site.css';

export const metadata = { icons: 'data:,' };

export default function Layout({ children }) {
  return (
    <html lang="en">
      <body className="single">{children}</body>
    </html>
  );
}
